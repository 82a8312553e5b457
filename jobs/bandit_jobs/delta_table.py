"""Reading, writing and tidying one Delta table."""

from collections.abc import Iterable

import deltalake
import pyarrow as pa
from delta.tables import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_type
from pyspark.sql.types import StructField, StructType

from bandit_jobs.storage import Storage, for_spark, is_local

EVERYTHING = "true"
_BYTES_A_COMMIT = 64 << 20


def spark_schema(schema: pa.Schema) -> StructType:
    """Translate a schema, with its columns' comments."""
    return StructType(
        [
            StructField(
                f.name,
                from_arrow_type(f.type),
                metadata={"comment": f.metadata[b"comment"].decode()},
            )
            for f in schema
        ]
    )


def one_of(column: str, values: Iterable[str]) -> str:
    """Return SQL for `column IN values`. Hexadecimal literals need no escaping."""
    literals = ", ".join(f"CAST(X'{value.encode().hex()}' AS STRING)" for value in values)
    return f"{column} IN ({literals})" if literals else "false"


class Table:
    """`history` is how long the files of former versions outlive them."""

    def __init__(
        self, spark: SparkSession, place: str, schema: pa.Schema, history: str = "7 days"
    ) -> None:
        self.spark, self.place, self.schema = spark, place, schema
        self._history = history

    def exists(self) -> bool:
        # The first commit's file goes once a checkpoint has replaced it.
        marks = ("00000000000000000000.json", "_last_checkpoint")
        return any(Storage(self.spark).exists(f"{self.place}/_delta_log/{mark}") for mark in marks)

    def read(self) -> DataFrame:
        return self.spark.read.format("delta").load(for_spark(self.place))

    def opened(self) -> deltalake.DeltaTable | None:
        """Open the table in this process, which spares a Spark job, if its files will do as they are.

        They will not after someone has added deletion vectors, say. And deltalake misreads paths
        that hold a backslash or a control character.
        """
        if not is_local(self.place) or "\\" in self.place or not self.place.isprintable():
            return None
        table = deltalake.DeltaTable(self.place)
        return table if table.protocol().min_reader_version == 1 else None

    def rows(self, columns: list[str] | None = None, where: str = EVERYTHING) -> pa.Table:
        """Bring rows to the driver. A table that does not exist has none."""
        schema = pa.schema(map(self.schema.field, columns or self.schema.names))
        if not self.exists():
            return schema.empty_table()
        if table := self.opened():
            return pa.table(table.scan(schema.names, where)).cast(schema)
        return self.read().where(where).select(schema.names).toArrow().cast(schema)

    def frame(self, rows: pa.Table) -> DataFrame:
        """Hand rows from the driver to Spark."""
        return self.spark.createDataFrame(rows, spark_schema(self.schema)).coalesce(1)

    def write(self, rows: DataFrame | pa.Table, replacing: str | None = None) -> None:
        """Add `rows`, and delete the former rows for which the SQL `replacing` holds.

        A frame takes one commit. Rows from the driver may take several, so that the JVM never
        holds many of them.
        """
        if isinstance(rows, DataFrame):
            self._commit(rows, replacing)
            return
        step = max(_BYTES_A_COMMIT * len(rows) // max(rows.nbytes, 1), 1)
        for start in range(0, max(len(rows), 1), step):
            self._commit(self.frame(rows.slice(start, step)), None if start else replacing)

    def _commit(self, frame: DataFrame, replacing: str | None) -> None:
        writer = frame.write.format("delta").mode("append")
        if not self.exists():
            writer = writer.option(
                "delta.deletedFileRetentionDuration", f"interval {self._history}"
            )
        elif replacing == EVERYTHING:
            writer = writer.mode("overwrite")
        elif replacing:
            writer = writer.mode("overwrite").option("replaceWhere", replacing)
        writer.save(for_spark(self.place))

    def tidy(self) -> None:
        """Merge small files, and delete those that no version within `history` uses."""
        table = DeltaTable.forPath(self.spark, for_spark(self.place))
        table.optimize().executeCompaction()
        table.vacuum()
