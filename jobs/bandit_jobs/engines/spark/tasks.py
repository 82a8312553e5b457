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
"""What tasks give. A result is a parcel too, whose name ends with its task's number."""


def numbered(spark: SparkSession, count: int) -> DataFrame:
    """Return a partition for each task, which holds its number as `task`."""
    return spark.range(count, numPartitions=count).toDF("task")


def numbers_in(rows: Batches) -> Iterator[int]:
    return (task for batch in rows for task in batch["task"].to_pylist())


class Tasks:
    def __init__(self, spark: SparkSession) -> None:
        self.spark, self.user_code = spark, UserCode()

    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        given = numbered(self.spark, len(tasks)).mapInArrow(self._with(_work, tasks), _BLOB_ROWS)
        return _results(given, "", len(tasks))

    def run_handed(self, files: Files, rows: DataFrame, handout: Handout) -> list[Any]:
        """Run each task where its `rows` are, which have `task`, `place` and `data`."""
        spark, count, blob_store = self.spark, len(handout.tasks), handout.blob_store
        # A task's first row is empty, so that one with no others runs too. Its parcels come next.
        rows = numbered(spark, count).unionByName(rows, allowMissingColumns=True)
        rows = rows.withColumn("parcel", F.when(F.col("data").isNull(), F.lit("")))
        if blob_store and (
            needs := [(i, n) for i, names in enumerate(handout.blobs) for n in names]
        ):
            wanted = F.broadcast(spark.createDataFrame(needs, "task long, parcel string"))
            blobs = _read_blobs(spark, blob_store, {name for _, name in needs})
            rows = rows.unionByName(blobs.join(wanted, "parcel"))
        order = F.col("parcel").asc_nulls_last(), F.col("place")
        rows = _dealt(spark, rows, count).sortWithinPartitions(*order)
        stem = f"result-{uuid.uuid4().hex}-"
        given = rows.mapInArrow(self._with(partial(_work_on, stem), handout.tasks), _BLOB_ROWS)
        with rows_a_batch(spark, 8):
            if not blob_store:
                return _results(given, stem, count)
            writer = given.write.partitionBy("parcel").mode("append")
            writer.parquet(for_spark(blob_store), compression="none")
        names = {f"{stem}{task}" for task in range(count)}
        try:
            return _results(_read_blobs(spark, blob_store, names), stem, count)
        finally:
            for name in names:
                files.delete(folder_of(blob_store, name))

    def _with(self, work: Callable[..., Batches], tasks: Sequence[Any]) -> Callable[..., Batches]:
        """Tasks are pickled one by one, so that an executor unpacks only its own."""
        return partial(_equipped, self.user_code, partial(work, list(map(pickle.dumps, tasks))))


def _equipped(user_code: UserCode, work: Callable[[Batches], Batches], batches: Batches) -> Batches:
    user_code.unpack()
    return work(batches)


def _dealt(spark: SparkSession, rows: DataFrame, count: int) -> DataFrame:
    """Give each task a partition of its own, through a key that Spark's hash sends there."""
    keys = spark.range(40 * count).groupBy(F.pmod(F.hash("id"), F.lit(count))).agg(F.min("id"))
    chosen = F.array(*(F.lit(key).cast("long") for _, key in keys.collect()))
    return rows.repartition(count, chosen[F.col("task").cast("int")])


def _read_blobs(spark: SparkSession, blob_store: str, names: set[str]) -> DataFrame:
    reader = spark.read.schema(_BLOB_ROWS).option("basePath", for_spark(blob_store))
    found = reader.parquet(*(literal(folder_of(blob_store, name)) for name in names))
    return found.select("parcel", "place", "data")


def _results(parts: DataFrame, stem: str, count: int) -> list[Any]:
    found = sorted(parts.collect(), key=lambda part: -part.place)
    results: defaultdict[str, bytearray] = defaultdict(bytearray)
    while found:
        name, _, data = found.pop()
        results[name] += data
    return [pickle.loads(results.pop(f"{stem}{task}")) for task in range(count)]


def _work(tasks: list[bytes], numbers: Batches) -> Batches:
    for number in numbers_in(numbers):
        yield from _blob_rows(str(number), pickle.dumps(pickle.loads(tasks[number])()))


def _work_on(stem: str, tasks: list[bytes], batches: Batches) -> Batches:
    rows = (row for batch in batches for row in batch.to_pylist())
    for number, own in groupby(rows, lambda row: row["task"]):
        with TemporaryDirectory() as folder:  # There may be more parcels than memory holds.
            blob_store, given = FolderBlobStore(MountedFiles(), folder), set()
            first: Iterable[dict[str, Any]] = ()
            for name, parts in groupby(own, lambda row: row["parcel"]):
                if name is None:
                    first = parts
                    break
                given.add(name)
                blob_store[name] = b"".join(part["data"] or b"" for part in parts)
            result = pickle.loads(tasks[number])((row["data"] for row in first), blob_store)
            yield from _blob_rows(f"{stem}{number}", pickle.dumps(result))
            for name in blob_store.names() - given:
                yield from _blob_rows(name, blob_store[name])


def _blob_rows(name: str, content: bytes) -> Batches:
    for part in parts_of(content):
        yield pa.record_batch([pa.array([name]), *part.columns], ["parcel", *part.schema.names])
