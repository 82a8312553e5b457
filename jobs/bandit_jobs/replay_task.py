"""The executors' part of the replay: getting a job its blocks."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bandit_core.block import Block
from bandit_core.replay.order import BlockRef
from bandit_core.replay.store import Job


def open_blocks(job: Job) -> Any:
    """Read the table's Parquet files directly, which is several times faster than a shuffle."""
    return job.work(_read(job.refs))


def take_blocks(jobs: Sequence[Job], task: int, rows: Iterable[Any]) -> Iterator[Any]:
    """Use the blocks that Spark hands over, in the order of the job's references."""
    job = jobs[task]
    stored = zip(job.refs, rows, strict=True)
    yield job.work((ref, Block.from_bytes(row.data)) for ref, row in stored)


def _read(refs: list[BlockRef]) -> Iterator[tuple[BlockRef, Block]]:
    @lru_cache(maxsize=64)
    def opened(path: str) -> tuple[pq.ParquetFile, dict[tuple[str, int], tuple[int, int]]]:
        file = pq.ParquetFile(path)
        keys = file.read(["source", "number"], use_threads=False)
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        places = ((group, row) for group, size in enumerate(sizes) for row in range(size))
        names = zip(keys["source"].to_pylist(), keys["number"].to_pylist(), strict=True)
        return file, dict(zip(names, places, strict=True))

    # Someone else's OPTIMIZE may have put many blocks into one row group.
    @lru_cache(maxsize=4)
    def row_group(path: str, group: int) -> pa.ChunkedArray:
        return opened(path)[0].read_row_group(group, ["data"], use_threads=False)["data"]

    for ref in refs:
        group, row = opened(ref.location)[1][ref.source, ref.number]
        yield ref, Block.from_bytes(row_group(ref.location, group)[row].as_buffer())
