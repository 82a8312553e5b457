"""Getting a task of the replay its blocks, from the table's files or from Spark."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bandit_core.block import Block
from bandit_core.replay.order import BlockRef
from bandit_core.replay.store import Task

REFERENCE = ["first_time", "source", "number", "last_time", "events"]
"""The columns of `events` that make a `BlockRef`."""


def blocks_in(path: str, time: int) -> Iterator[BlockRef]:
    """Find the blocks of one of the table's files that reach `time`, each with its place."""
    with pq.ParquetFile(path) as file:
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        rows = file.read(REFERENCE, use_threads=False).to_pylist()
    places = ((path, group, row) for group, size in enumerate(sizes) for row in range(size))
    for row, place in zip(rows, places, strict=True):
        if row["last_time"] is not None and row["last_time"] >= time:
            yield BlockRef(**row, location=place)


def open_blocks(task: Task) -> Any:
    """Read the table's Parquet files directly, which is several times faster than a shuffle."""
    return task.work(_read(task.refs))


def take_blocks(tasks: Sequence[Task], number: int, rows: Iterable[Any]) -> Iterator[Any]:
    """Use the blocks that Spark hands over, in the order of the task's references."""
    task = tasks[number]
    stored = zip(task.refs, rows, strict=True)
    yield task.work((ref, Block.from_bytes(row.data)) for ref, row in stored)


def _read(refs: list[BlockRef]) -> Iterator[tuple[BlockRef, Block]]:
    opened = lru_cache(maxsize=64)(pq.ParquetFile)

    # Someone else's OPTIMIZE may have put many blocks into one row group.
    @lru_cache(maxsize=4)
    def row_group(path: str, group: int) -> pa.ChunkedArray:
        return opened(path).read_row_group(group, ["data"], use_threads=False)["data"]

    for ref in refs:
        path, group, row = ref.location
        yield ref, Block.from_bytes(row_group(path, group)[row].as_buffer())
