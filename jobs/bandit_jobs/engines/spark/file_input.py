"""Getting the content of a log's files to the tasks that read them."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from tempfile import TemporaryFile

from pyspark.sql import DataFrame, SparkSession

from bandit_core.base.errors import StorageError
from bandit_core.logs.storage.paths import is_local
from bandit_core.logs.storage.piece import WHOLE
from bandit_core.logs.storage.walk import LogFile
from bandit_jobs.engines.base import Batches, Engine, FromFiles, Share, Unload
from bandit_jobs.engines.spark import tasks
from bandit_jobs.engines.spark.hadoop import HadoopFiles
from bandit_jobs.engines.spark.quoting import literal
from bandit_jobs.engines.spark.startup.session import is_connect
from bandit_jobs.engines.spark.startup.tuning import rows_a_batch

WHOLE_BYTES = 128 << 20
"""Spark hands over a file as one value, which costs several times its size in memory."""


@contextmanager
def delivered(
    rows: FromFiles, spark: SparkSession, engine: Engine, scratch: str
) -> Iterator[list[tuple[DataFrame, Callable[[Batches], Batches]]]]:
    """Yield DataFrames, each with the `mapInArrow` function that turns it into the rows to write.

    Tasks open local files themselves, and all files under Spark Connect. Other files come through
    Spark's `binaryFile` source, large ones after being split into pieces in `scratch`.
    """
    if rows.carried:
        unload = partial(_read_carried, rows._replace(carried=None), rows.carried.unload)
        yield [(rows.carried.frame, unload)]
        return

    def contents(*places: str) -> DataFrame:
        paths = list(map(literal, places))
        return spark.read.format("binaryFile").load(paths).select("path", "content")

    remote = [f for f in rows.files if f.size and not (is_local(f.name) or is_connect(spark))]
    large = [file for file in remote if file.size > WHOLE_BYTES]
    works: list[tuple[DataFrame, Callable[[Batches], Batches]]] = []
    if direct := sorted({*rows.files} - {*remote}):
        shares = rows._replace(files=direct).shares(engine.parallelism)
        works.append((tasks.numbered(spark, len(shares)), partial(_read_directly, rows, shares)))
    if small := [file.name for file in remote if file.size <= WHOLE_BYTES]:
        works.append((contents(*small), partial(_read_whole_files, rows)))
    if not large:
        yield works
        return
    engine.files.delete(scratch)
    try:
        for number, file in enumerate(large):
            HadoopFiles(spark).split(file, f"{scratch}/{number}", WHOLE_BYTES // 4)
            pieces = contents(f"{scratch}/{number}").coalesce(1)
            works.append((pieces, partial(_read_split_file, rows, file)))
        with rows_a_batch(spark, 1):
            yield works
    finally:
        engine.files.delete(scratch)


def _read_directly(rows: FromFiles, shares: list[Share], numbers: Batches) -> Batches:
    """Task: open and read the files of the shares with these numbers."""
    for task in tasks.numbers_in(numbers):
        yield from rows.open(shares[task])


def _read_carried(rows: FromFiles, unload: Unload, batches: Batches) -> Batches:
    """Task: read sources whose content is in the DataFrame's rows."""
    for name, content in unload(batches):
        yield from rows.read(name, content, WHOLE)


def _paths_and_contents(files: Batches) -> Iterator[tuple[str, bytes]]:
    """Yield the path and content of each `binaryFile` row."""
    for batch in files:
        for path, content in zip(batch["path"], batch["content"], strict=True):
            yield path.as_py(), content.as_py()


def _read_whole_files(rows: FromFiles, files: Batches) -> Batches:
    """Task: read files that each arrive as one `binaryFile` row."""
    for path, content in _paths_and_contents(files):
        yield from rows.read(path, io.BytesIO(content), WHOLE)


def _read_split_file(rows: FromFiles, file: LogFile, pieces: Batches) -> Batches:
    """Task: reassemble a large file from pieces named by their offsets, and read it."""
    with TemporaryFile() as whole:
        size = 0
        for path, content in _paths_and_contents(pieces):
            whole.seek(int(path.rpartition("/")[2]))
            size += whole.write(content)
        if size != file.size:
            raise StorageError(f"{file.name} changed while it was being read. Run again.")
        yield from rows.read(file.name, whole, WHOLE)
