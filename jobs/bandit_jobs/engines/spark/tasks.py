"""Running Python callables as Spark tasks, and bringing back their results."""

import pickle
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from bandit_core.logs.storage.files import Files, MountedFiles
from bandit_jobs.engines.base import Batches, Handout
from bandit_jobs.engines.blob_store import FolderBlobStore, folder_of, parts_of
from bandit_jobs.engines.spark.quoting import for_spark, literal
from bandit_jobs.engines.spark.startup.tuning import rows_a_batch
from bandit_jobs.engines.spark.user_code import UserCode

_BLOB_ROWS = "parcel string, place long, data binary"
"""The rows that tasks return, each a part of a blob: its name, the part's position, and its bytes.

A task's result is a blob too, whose name ends with the task's number. The name's column is called
`parcel` because stored blobs lie in folders named `parcel=NAME`.
"""


def numbered(spark: SparkSession, count: int) -> DataFrame:
    """Return a DataFrame with a partition for each task, which holds its number as `task`."""
    return spark.range(count, numPartitions=count).toDF("task")


def numbers_in(rows: Batches) -> Iterator[int]:
    """In a task, yield the task numbers from the rows of `numbered`."""
    return (task for batch in rows for task in batch["task"].to_pylist())


class Tasks:
    """Runs callables on a session's executors, through `mapInArrow`, with the user's code."""

    def __init__(self, spark: SparkSession) -> None:
        self.spark, self.user_code = spark, UserCode()

    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """Run each callable as one Spark task, and return the results in order."""
        work = self._task_function(_run_tasks, tasks)
        returned = numbered(self.spark, len(tasks)).mapInArrow(work, _BLOB_ROWS)
        return _results(returned, "", len(tasks))

    def run_handed(self, files: Files, rows: DataFrame, handout: Handout) -> list[Any]:
        """Run each task of `handout` on its share of `rows`, and return the results in order.

        `rows` has the columns `task`, `place` (the position in that task's input) and `data`.
        """
        spark, count, blob_store = self.spark, len(handout.tasks), handout.blob_store
        # A task's first row is empty, so that one with no others runs too. Its blobs come next.
        rows = numbered(spark, count).unionByName(rows, allowMissingColumns=True)
        rows = rows.withColumn("parcel", F.when(F.col("data").isNull(), F.lit("")))
        needs = [(task, name) for task, names in enumerate(handout.blobs) for name in names]
        if blob_store and needs:
            wanted = F.broadcast(spark.createDataFrame(needs, "task long, parcel string"))
            blobs = _read_blobs(spark, blob_store, {name for _, name in needs})
            rows = rows.unionByName(blobs.join(wanted, "parcel"))
        order = F.col("parcel").asc_nulls_last(), F.col("place")
        rows = _one_partition_per_task(spark, rows, count).sortWithinPartitions(*order)
        result_prefix = f"result-{uuid.uuid4().hex}-"
        work = self._task_function(partial(_run_tasks_on_rows, result_prefix), handout.tasks)
        returned = rows.mapInArrow(work, _BLOB_ROWS)
        with rows_a_batch(spark, 8):
            if not blob_store:
                return _results(returned, result_prefix, count)
            writer = returned.write.partitionBy("parcel").mode("append")
            writer.parquet(for_spark(blob_store), compression="none")
        names = {f"{result_prefix}{task}" for task in range(count)}
        try:
            return _results(_read_blobs(spark, blob_store, names), result_prefix, count)
        finally:
            for name in names:
                files.delete(folder_of(blob_store, name))

    def _task_function(
        self, work: Callable[..., Batches], tasks: Sequence[Any]
    ) -> Callable[..., Batches]:
        """Return a function for `mapInArrow`. Tasks are pickled apart, so each loads only its own."""
        pickled = [pickle.dumps(task) for task in tasks]
        return partial(_with_user_code, self.user_code, partial(work, pickled))


def _with_user_code(
    user_code: UserCode, work: Callable[[Batches], Batches], batches: Batches
) -> Batches:
    """In a task, make the user's policies importable, and then call `work`."""
    user_code.unpack()
    return work(batches)


def _one_partition_per_task(spark: SparkSession, rows: DataFrame, count: int) -> DataFrame:
    """Give each task a partition of its own, through a key that Spark's hash sends there."""
    keys = spark.range(40 * count).groupBy(F.pmod(F.hash("id"), F.lit(count))).agg(F.min("id"))
    chosen = F.array(*(F.lit(key).cast("long") for _, key in keys.collect()))
    return rows.repartition(count, chosen[F.col("task").cast("int")])


def _read_blobs(spark: SparkSession, blob_store: str, names: set[str]) -> DataFrame:
    """Return the parts of the named blobs, as a DataFrame of `_BLOB_ROWS`."""
    reader = spark.read.schema(_BLOB_ROWS).option("basePath", for_spark(blob_store))
    found = reader.parquet(*(literal(folder_of(blob_store, name)) for name in names))
    return found.select("parcel", "place", "data")


def _results(parts: DataFrame, result_prefix: str, count: int) -> list[Any]:
    """Collect the parts of each task's result, join them in order, and unpickle them."""
    found = sorted(parts.collect(), key=lambda part: -part.place)
    results: defaultdict[str, bytearray] = defaultdict(bytearray)
    while found:
        name, _, data = found.pop()
        results[name] += data
    return [pickle.loads(results.pop(f"{result_prefix}{task}")) for task in range(count)]


def _run_tasks(tasks: list[bytes], numbers: Batches) -> Batches:
    """On an executor, run the tasks with these numbers, and yield their pickled results."""
    for number in numbers_in(numbers):
        yield from _blob_rows(str(number), pickle.dumps(pickle.loads(tasks[number])()))


def _run_tasks_on_rows(result_prefix: str, tasks: list[bytes], batches: Batches) -> Batches:
    """On an executor, run each task on its blobs and rows. Yield its result and any new blobs."""
    rows = (row for batch in batches for row in batch.to_pylist())
    for number, task_rows in groupby(rows, lambda row: row["task"]):
        with TemporaryDirectory() as folder:  # There may be more blobs than memory holds.
            blob_store, received = FolderBlobStore(MountedFiles(), folder), set()
            data_rows: Iterable[dict[str, Any]] = ()
            for name, parts in groupby(task_rows, lambda row: row["parcel"]):
                if name is None:
                    data_rows = parts
                    break
                received.add(name)
                blob_store[name] = b"".join(part["data"] or b"" for part in parts)
            task = pickle.loads(tasks[number])
            result = task((row["data"] for row in data_rows), blob_store)
            yield from _blob_rows(f"{result_prefix}{number}", pickle.dumps(result))
            for name in blob_store.names() - received:
                yield from _blob_rows(name, blob_store[name])


def _blob_rows(name: str, content: bytes) -> Batches:
    """Split a blob into batches of `_BLOB_ROWS`."""
    for part in parts_of(content):
        yield pa.record_batch([pa.array([name]), *part.columns], ["parcel", *part.schema.names])
