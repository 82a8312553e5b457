"""Parsing Kafka messages, each of which is one record. Offsets take the place of line numbers."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from bandit_core.base.errors import InputError
from bandit_core.base.jit import leaf
from bandit_core.logs import reject_reasons
from bandit_core.logs.columns.records import Parsed, Records, Rejected
from bandit_core.logs.formats import delimited, detection, dsjson, json_lines
from bandit_core.logs.limits import MAX_REJECT_TEXT
from bandit_core.logs.storage.text import Text
from bandit_core.logs.values.scan import CR, LF, QUOTE, SPACE, as_buffers, trimmed
from bandit_core.settings import LogSettings

_BARE_TEXT, _QUOTED, _OBJECTS = range(3)
_SYNTAX = {"jsonl": _OBJECTS, "dsjson": _OBJECTS, "csv": _QUOTED}


class Form(NamedTuple):
    """A topic's format. It is detected once, so that every batch is read in the same way."""

    format: str
    keys: list[str]  # Of JSON; or the one header line of CSV.

    @classmethod
    def of(cls, sample: list[bytes], settings: LogSettings) -> "Form":
        """Detect the format from the settings and a sample of the first messages."""
        form = "csv" if settings.columns and settings.format == "auto" else settings.format
        if form in ("parquet", "orc", "vw_adf"):
            raise InputError(f"A message is one line, which a record of {form} is not.")
        if form == "csv":
            if not settings.columns:
                raise InputError("Messages in CSV need their fields' names: `columns` under [log].")
            return cls(
                form, [delimited.delimiter_of(sample, settings.columns).join(settings.columns)]
            )
        if form not in ("auto", "jsonl"):
            return cls(form, [])
        head = b"".join(b" ".join(value.splitlines()) + b"\n" for value in sample if value)
        if not (keys := json_lines.keys_in(head)):
            raise InputError(
                "None of the topic's first messages is a JSON object. Set `format` under [log]."
            )
        return cls((form == "auto" and dsjson.detect(head)) or "jsonl", keys)


class Messages(NamedTuple):
    """Messages spooled to `file`: a header line, and then a line for each of `offsets`."""

    form: Form
    file: BinaryIO
    offsets: np.ndarray
    malformed: list[Rejected]  # Those that cannot be a record, whose lines are blank.

    @classmethod
    def spooled(cls, batches: Iterable[pa.RecordBatch], form: Form, file: BinaryIO) -> "Messages":
        """Write batches of `offset` and `value` to the empty `file`."""
        # The first line also keeps a message from being taken for a file's signature.
        file.write((form.keys[0] if form.format == "csv" else "").encode() + b"\n")
        offsets, malformed = [np.zeros(0, np.int64)], []
        for batch in (batch for batch in batches if len(batch)):
            values = batch["value"].cast(pa.large_binary()).fill_null(b"")
            data, starts = as_buffers(values)
            lines = np.empty(starts[-1] - starts[0] + len(values), np.uint8)
            valid = np.empty(len(values), np.bool_)
            size = _as_lines(data, starts, _SYNTAX.get(form.format, _BARE_TEXT), lines, valid)
            offsets.append(batch["offset"].to_numpy())
            if len(bad := np.flatnonzero(~valid)):
                texts = [
                    value.decode(errors="replace")[:MAX_REJECT_TEXT]
                    for value in values.take(bad).to_pylist()
                ]
                malformed.append(
                    Rejected(offsets[-1][bad], np.full(len(bad), reject_reasons.MALFORMED), texts)
                )
            file.write(lines[:size].data)
        return cls(form, file, np.concatenate(offsets), malformed)

    def parse(self, settings: LogSettings) -> Parsed:
        """Parse the spooled lines as a file would be, and number the records by offset."""
        self.file.seek(0, io.SEEK_SET)
        text = Text(self.file, settings.encoding or "utf-8")
        if self.form.format == "jsonl":
            layout, batches = json_lines.read(text, settings, {}, self.form.keys)
        else:
            layout, batches = detection.read_text(self.form.format, text, settings, {})

        def by_offset() -> Iterator[Records | Rejected]:
            yield from self.malformed
            for batch in batches:
                line = self.offsets[batch.line - 2]
                yield (
                    replace(batch, line=line)
                    if isinstance(batch, Records)
                    else batch._replace(line=line)
                )

        return layout, by_offset()


@leaf
def _as_lines(
    data: np.ndarray, starts: np.ndarray, form: int, out: np.ndarray, valid: np.ndarray
) -> int:
    """Copy each message to a line of `out`, and return the size written.

    A message that could spill into the next line is not `valid`, and its line stays blank.
    """
    size = 0
    for i in range(len(valid)):
        message = data[starts[i] : starts[i + 1]]
        while len(message) and (message[-1] == LF or message[-1] == CR):
            message = message[:-1]
        line, breaks, quotes, zeros = out[size:], 0, 0, 0
        for j in range(len(message)):
            byte = message[j]
            is_break = (byte == LF) | (byte == CR)
            # In JSON, a line break is white space like any other.
            line[j] = SPACE if is_break else byte
            breaks, quotes, zeros = breaks + is_break, quotes + (byte == QUOTE), zeros + (byte == 0)
        filled = trimmed(line[: len(message)])
        if form == _OBJECTS:
            valid[i] = len(filled) > 0 and filled[0] == ord("{")
        else:
            valid[i] = len(filled) > 0 and not (breaks or zeros or (form == _QUOTED and quotes % 2))
        if valid[i]:
            size += len(message)
        out[size] = LF
        size += 1
    return size
