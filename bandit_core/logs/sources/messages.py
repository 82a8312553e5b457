"""Messages of a queue, each of which is one record. Their offsets stand for line numbers."""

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

_PLAIN, _QUOTED, _OBJECTS = range(3)
_SYNTAX = {"jsonl": _OBJECTS, "dsjson": _OBJECTS, "csv": _QUOTED}


class Form(NamedTuple):
    """How a topic is read. It is settled once, so that no batch is read unlike another."""

    format: str
    keys: list[str]  # Of JSON; or the one header line of CSV.

    @classmethod
    def of(cls, sample: list[bytes], settings: LogSettings) -> "Form":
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
    """`file` has a first line that is no message, and then a line for each of `offsets`."""

    form: Form
    file: BinaryIO
    offsets: np.ndarray
    unfit: list[Rejected]  # Those that cannot be a record, whose lines are blank.

    @classmethod
    def spooled(cls, batches: Iterable[pa.RecordBatch], form: Form, file: BinaryIO) -> "Messages":
        """Write batches of `offset` and `value` to the empty `file`."""
        # The first line also keeps a message from being taken for a file's signature.
        file.write((form.keys[0] if form.format == "csv" else "").encode() + b"\n")
        offsets, unfit = [np.zeros(0, np.int64)], []
        for batch in (batch for batch in batches if len(batch)):
            values = batch["value"].cast(pa.large_binary()).fill_null(b"")
            data, starts = as_buffers(values)
            lines = np.empty(starts[-1] - starts[0] + len(values), np.uint8)
            fit = np.empty(len(values), np.bool_)
            size = _as_lines(data, starts, _SYNTAX.get(form.format, _PLAIN), lines, fit)
            offsets.append(batch["offset"].to_numpy())
            if len(bad := np.flatnonzero(~fit)):
                texts = [
                    value.decode(errors="replace")[:MAX_REJECT_TEXT]
                    for value in values.take(bad).to_pylist()
                ]
                unfit.append(
                    Rejected(offsets[-1][bad], np.full(len(bad), reject_reasons.MALFORMED), texts)
                )
            file.write(lines[:size].data)
        return cls(form, file, np.concatenate(offsets), unfit)

    def parse(self, settings: LogSettings) -> Parsed:
        self.file.seek(0, io.SEEK_SET)
        text = Text(self.file, settings.encoding or "utf-8")
        if self.form.format == "jsonl":
            layout, batches = json_lines.read(text, settings, {}, self.form.keys)
        else:
            layout, batches = detection.read_text(self.form.format, text, settings, {})

        def by_offset() -> Iterator[Records | Rejected]:
            yield from self.unfit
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
    data: np.ndarray, starts: np.ndarray, form: int, out: np.ndarray, fit: np.ndarray
) -> int:
    """Copy each message to a line of `out`, if it fits one, so that none can spill into the next."""
    size = 0
    for i in range(len(fit)):
        message = data[starts[i] : starts[i + 1]]
        while len(message) and (message[-1] == LF or message[-1] == CR):
            message = message[:-1]
        line, breaks, quotes, zeros = out[size:], 0, 0, 0
        for j in range(len(message)):
            byte = message[j]
            is_break = (byte == LF) | (byte == CR)
            line[j] = (
                SPACE if is_break else byte
            )  # In JSON, a line break is a blank like any other.
            breaks, quotes, zeros = breaks + is_break, quotes + (byte == QUOTE), zeros + (byte == 0)
        filled = trimmed(line[: len(message)])
        if form == _OBJECTS:
            fit[i] = len(filled) > 0 and filled[0] == ord("{")
        else:
            fit[i] = len(filled) > 0 and not (breaks or zeros or (form == _QUOTED and quotes % 2))
        size += len(message) * fit[i] + 1
        out[size - 1] = LF
    return size
