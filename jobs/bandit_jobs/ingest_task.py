"""The executors' part of ingestion: from a file's bytes to rows of `events`."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from bandit_core.logs.reader import Part, read_file
from bandit_core.packing import FORMAT, pack, unpack
from bandit_core.settings import LogSettings
from bandit_jobs.sources import Source

Rows = Iterator[pa.RecordBatch]


def open_files(
    shares: list[list[Source]],
    settings: LogSettings,
    replayed_to: int,
    schema: pa.Schema,
    tasks: Rows,
) -> Rows:
    """Read the share of files of each task number, opening them directly."""
    for batch in tasks:
        for source in (source for task in batch["id"].to_pylist() for source in shares[task]):
            content = None if source.file.size else io.BytesIO()
            parts = read_file(source.file.name, settings, source.account, content)
            yield from to_rows(source, parts, replayed_to, schema)


def take_files(
    sources: dict[str, Source],
    settings: LogSettings,
    replayed_to: int,
    schema: pa.Schema,
    files: Rows,
) -> Rows:
    """Read files whose bytes Spark hands over."""
    for batch in files:
        for path, content in zip(batch["path"].to_pylist(), batch["content"], strict=True):
            source = sources[path]
            parts = read_file(path, settings, source.account, io.BytesIO(content.as_py()))
            yield from to_rows(source, parts, replayed_to, schema)


def to_rows(source: Source, parts: Iterable[Part], replayed_to: int, schema: pa.Schema) -> Rows:
    """Pack a source's blocks and rejects, and last its account."""

    def row(kind: str, data: bytes, **columns: Any) -> pa.RecordBatch:
        common = {"kind": kind, "source": source.file.name, "batch": source.batch, "format": FORMAT}
        return pa.RecordBatch.from_pylist([common | columns | {"data": data}], schema)

    for part in parts:
        if isinstance(part, tuple):
            ref, block = part
            source.late += int((block.time < replayed_to).sum())
            yield row("block", block.to_bytes(), **ref._asdict())
        else:
            yield row("rejects", pack(part.drop_columns("source").to_pydict()))
    source.changed_from = min(source.changed_from, source.account.first_time)
    source.had_rejects |= bool(source.account.reasons) or source.account.has_ids
    yield row("source", pack(source.state()))


def unpack_rejects(schema: pa.Schema, packed: Rows) -> Rows:
    """Turn rows of the kind `rejects` into rows of that table."""
    for batch in packed:
        for source, data in zip(batch["source"].to_pylist(), batch["data"], strict=True):
            columns = unpack(data.as_buffer())
            yield pa.record_batch(columns | {"source": [source] * len(columns["line"])}, schema)
