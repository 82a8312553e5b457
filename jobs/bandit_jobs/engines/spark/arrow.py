"""Converting between Arrow tables and DataFrames, on every Spark version and over Spark Connect."""

from functools import partial

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import DataType, StructField, StructType

from bandit_jobs.engines.base import Batches
from bandit_jobs.engines.spark.quoting import quoted


def spark_schema(schema: pa.Schema) -> StructType:
    """Return Spark's form of an Arrow schema, with every column nullable."""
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
    """Return `rows` as a DataFrame of one partition. They are sent inside its task."""
    one_row = spark.range(1, numPartitions=1)
    return one_row.mapInArrow(partial(_from_ipc, _to_ipc(rows)), spark_schema(rows.schema))


def to_table(frame: DataFrame) -> pa.Table:
    """Collect a DataFrame as an Arrow table. An empty one gives a table with no columns."""
    parts = frame.mapInArrow(_each_to_ipc, "data binary").collect()
    tables = [pa.ipc.open_stream(bytes(part.data)).read_all() for part in parts]
    return pa.concat_tables(tables) if tables else pa.table({})


def _to_ipc(rows: pa.Table | pa.RecordBatch) -> bytes:
    """Serialise rows in Arrow's IPC stream format."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write(rows)
    return sink.getvalue().to_pybytes()


def _from_ipc(data: bytes, trigger_rows: Batches) -> Batches:
    """In a task, yield the non-empty batches of `data`, once for each input batch."""
    for _ in trigger_rows:
        yield from filter(len, pa.ipc.open_stream(data))


def _each_to_ipc(batches: Batches) -> Batches:
    """In a task, turn each batch into one row that holds it serialised."""
    return (pa.record_batch({"data": [_to_ipc(batch)]}) for batch in batches)
