"""Arrow tables to Spark and back, in the one way that every version and Spark Connect have."""

from functools import partial

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import DataType, StructField, StructType

from bandit_jobs.engines.base import Batches
from bandit_jobs.engines.spark.quoting import quoted


def spark_schema(schema: pa.Schema) -> StructType:
    return StructType([StructField(field.name, from_arrow_type(field.type)) for field in schema])


def for_delta(name: str, kind: DataType, comment: str | None = None) -> Column:
    """Select a column to be stored.

    Over Spark Connect, a type that Python has described names a collation. Delta would store that,
    and other readers could not open the table. A type in SQL names none.
    """
    column = F.col(quoted(name))
    if kind.simpleString() in ("string", "array<string>"):
        column = F.expr(f"CAST({quoted(name)} AS {kind.simpleString()})")
    return column.alias(name, metadata={"comment": comment} if comment else {})


def to_frame(spark: SparkSession, rows: pa.Table) -> DataFrame:
    """Return a frame of one partition. The rows travel with its task."""
    alone = spark.range(1, numPartitions=1)
    return alone.mapInArrow(partial(_unpacked, _packed(rows)), spark_schema(rows.schema))


def to_table(frame: DataFrame) -> pa.Table:
    """Bring a frame to the driver. One with no rows comes with no columns."""
    parts = frame.mapInArrow(_each_packed, "data binary").collect()
    tables = [pa.ipc.open_stream(bytes(part.data)).read_all() for part in parts]
    return pa.concat_tables(tables) if tables else pa.table({})


def _packed(rows: pa.Table | pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write(rows)
    return sink.getvalue().to_pybytes()


def _unpacked(data: bytes, numbers: Batches) -> Batches:
    for _ in numbers:
        yield from filter(len, pa.ipc.open_stream(data))


def _each_packed(batches: Batches) -> Batches:
    return (pa.record_batch({"data": [_packed(batch)]}) for batch in batches)
