"""A streaming query whose rows name the files that a log has gained.

A micro-batch takes two actions. The first collects its files, which the job then stores in `events`.
The second sends what each file held through the query's `observe`, and so to Spark's listeners.

The files are not parsed within the query's own plan. That is fixed when the query starts, so it
could neither leave out what `events` has come to hold, nor cut a large file into pieces.
"""

import json
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bandit_jobs.engines.base import Batches
from bandit_jobs.engines.spark.query import Query
from bandit_jobs.engines.spark.quoting import for_spark

OBSERVATION = "bandit_replay"
FIELDS = ("files", "events", "rejected")
"""What a micro-batch stored: how many files, and their events and rejected records."""

_COUNTS_PROPERTY = "bandit_replay.counts"
_BINARY_FILE = "path string, modificationTime timestamp, length long, content binary"
_NO_CAP = 2**31 - 1
_SAMPLE_BYTES = 64 << 10

Counts = tuple[int, ...]
"""A number for each of `FIELDS`."""


def new_files(spark: SparkSession, pattern: str, most: int | None) -> DataFrame:
    """Return a stream with the `path` of each new file. It reads no file's content."""
    reader = spark.readStream.format("binaryFile").schema(_BINARY_FILE)
    reader = reader.options(ignoreMissingFiles=True, recursiveFileLookup=True, maxFileAge="36500d")
    if most:
        reader = reader.option("maxFilesPerTrigger", min(most, _NO_CAP))
    return reader.load(pattern).select("path")


def new_data_files(spark: SparkSession, table: str, most: int | None) -> DataFrame:
    """Return a stream with the `path` of each data file that a Delta table gains, many times over.

    Delta names a file only on its rows, so those of about `_SAMPLE_BYTES` of each file are kept.
    """
    reader = spark.readStream.format("delta").options(
        ignoreMissingFiles=True,
        ignoreChanges=True,
        maxFilesPerTrigger=min(most or _NO_CAP, _NO_CAP),
    )
    rows = reader.load(for_spark(table))
    sample = rows.where(F.rand(0) * F.expr("input_file_block_length()") < _SAMPLE_BYTES)
    return sample.select(F.input_file_name().alias("path"))


class FileQuery:
    """A query on a stream of paths, with at most one micro-batch open at a time.

    Its actions run in the background, one after another, while the job does other work.
    """

    def __init__(self, paths: DataFrame, checkpoint: str, seconds: int | None) -> None:
        self._context = paths.sparkSession.sparkContext
        # The second action reuses the shuffle, so the source is scanned and counted only once.
        gathered = paths.coalesce(self._context.defaultParallelism).repartition(1)
        schema = ", ".join(["path string", *(f"{field} long" for field in FIELDS)])
        sums = (F.coalesce(F.sum(field), F.lit(0)).alias(field) for field in FIELDS)
        observed = gathered.mapInArrow(_with_counts, schema).observe(OBSERVATION, *sums)
        self._query = Query(observed, checkpoint, seconds)
        self._background = ThreadPoolExecutor(1)
        self._rows: DataFrame | None = None
        self._actions: list[Future[list[str]]] = []
        self._reported: set[str] = set()
        self.number: int | None = None  # That of the open micro-batch.

    def advance(self) -> bool:
        """Finish any open micro-batch, and open the next if one is waiting. Says whether one was."""
        for action in self._actions:
            action.result()
        self._rows, self._actions, self._reported, self.number = None, [], set(), None
        if batch := self._query.next():
            self._rows, self.number = batch
            self._act([])
        return batch is not None

    def paths(self) -> list[str]:
        """Return the open micro-batch's files that are not yet reported, spelt as Spark does."""
        found = self._actions[0].result() if self._actions else []
        return [path for path in found if path not in self._reported]

    def report(self, counts: Mapping[str, Counts]) -> None:
        """Add what some of `paths` held to the open micro-batch's observation."""
        self._reported.update(counts)
        self._act([counts.get(path) for path in self._actions[0].result()])

    @property
    def ended(self) -> bool:
        """Whether the query has finished without failing."""
        return self._query.ended

    def wait_for_next(self) -> bool:
        """Call `advance` until it opens a micro-batch, or else the source has no more for now."""
        if self.advance():
            return True
        caught_up = self._query.catching_up()
        while not self.advance():
            if caught_up.is_set() or self.ended:
                return False
        return True

    def close(self) -> None:
        """Stop the query. An open micro-batch comes again in the next one."""
        self._background.shutdown(wait=False, cancel_futures=True)
        self._query.close()

    def _act(self, counts: list[Counts | None]) -> None:
        """Start an action on the open micro-batch, whose task is handed `counts`."""
        rows, text = self._rows, json.dumps(counts)
        assert rows is not None

        def collect() -> list[str]:
            self._context.setLocalProperty(_COUNTS_PROPERTY, text)
            return [row.path for row in rows.collect()]

        self._actions.append(self._background.submit(collect))


def _with_counts(batches: Batches) -> Batches:
    """Task: yield each path once, in order, with the counts that the action has for it, if any."""
    paths = sorted({path for batch in batches for path in batch["path"].unique().to_pylist()})
    context = TaskContext.get()
    assert context is not None
    known = json.loads(context.getLocalProperty(_COUNTS_PROPERTY) or "[]") or [None] * len(paths)
    if paths:
        columns = zip(*(counts or [0] * len(FIELDS) for counts in known), strict=True)
        yield pa.record_batch([paths, *map(list, columns)], ["path", *FIELDS])
