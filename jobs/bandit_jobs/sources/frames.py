"""A DataFrame as a log. Spark writes its rows into the output folder, where tasks read them."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import NullType, StringType, StructField

from bandit_core.base.errors import InputError
from bandit_core.logs.columns.mapping import column_for
from bandit_core.logs.sources.files import Listing
from bandit_core.settings import LogSettings
from bandit_jobs.engines.spark.arrow import for_delta
from bandit_jobs.engines.spark.engine import SparkEngine
from bandit_jobs.engines.spark.failures import SPARK_ERRORS, first_line
from bandit_jobs.engines.spark.quoting import for_spark, quoted
from bandit_jobs.engines.spark.startup.tuning import overriding
from bandit_jobs.sources.log import COPIES, Log

_ROW_GROUPS = {"parquet.block.size": str(64 << 20), "parquet.page.size.row.check.max": "10000"}
_EXACT = {
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
}


class FrameLog(Log):
    """The log of a DataFrame whose rows were written to `folder`. Messages call it `name`."""

    def __init__(self, name: str, engine: SparkEngine, folder: str, whole: bool) -> None:
        super().__init__(folder, engine.files)
        self._listing, self.place = super().listing()._replace(whole=whole), name

    def listing(self) -> Listing:
        return self.accompanied(self._listing._replace(passed_over={}))


@contextmanager
def staged(
    frame: DataFrame, name: str, engine: SparkEngine, out: str, settings: LogSettings
) -> Iterator[Log]:
    """Write a DataFrame into the output folder, and yield it as a log.

    It is computed under the session's own settings, since its values may depend on the time zone.
    """
    folder = f"{out}/_stream" if frame.isStreaming else f"{out}{COPIES}{uuid.uuid4().hex}"
    copies = (out + COPIES).rpartition("/")[0]
    engine.files.delete(copies)
    try:
        try:
            with engine.explaining_failures(), overriding(frame.sparkSession, _EXACT | _ROW_GROUPS):
                rows = frame.select(*map(_storable, frame.schema))
                if frame.isStreaming:
                    _append(rows, folder, engine)
                else:
                    _sorted_by_content(rows, settings).write.parquet(for_spark(folder))
        except SPARK_ERRORS as error:
            raise InputError(f"Spark cannot work out {name}: {first_line(error)}") from error
        yield FrameLog(name, engine, folder, whole=not frame.isStreaming)
    finally:
        with suppress(Exception):  # The next run deletes it otherwise.
            engine.files.delete(copies)


def _storable(field: StructField) -> Column:
    """Return a column in a form that Delta can store. An all-null one becomes text."""
    return for_delta(field.name, StringType() if field.dataType == NullType() else field.dataType)


def _sorted_by_content(rows: DataFrame, settings: LogSettings) -> DataFrame:
    """Sort by time and content, so that no partitioning decides which of two equal ids is first."""

    def hashable(field: StructField) -> Column:
        column, kind = F.col(quoted(field.name)), field.dataType.simpleString()
        return F.to_json(F.struct(column)) if "map<" in kind or "variant" in kind else column

    time = None
    with suppress(InputError):  # The reader explains it, or finds it within a struct.
        time = column_for("time", rows.columns, settings)
    first = [F.col(quoted(time))] if time in rows.columns else []
    return rows.orderBy(*first, F.xxhash64(*map(hashable, rows.schema)))


def _append(rows: DataFrame, table: str, engine: SparkEngine) -> None:
    """Append what a streaming DataFrame has available to a Delta table.

    The checkpoint is inside the table's folder, since rows would be appended twice without it.
    """
    if not engine.files.exists(f"{table}/_delta_log"):
        empty = rows.sparkSession.range(0).toDF("_unused").write.format("delta")
        empty.option("delta.columnMapping.mode", "name").save(for_spark(table))  # For any names.
    writer = rows.writeStream.format("delta").trigger(availableNow=True)
    options = {"mergeSchema": "true", "checkpointLocation": for_spark(f"{table}/_checkpoint")}
    query = writer.options(**options).start(for_spark(table))
    try:
        query.awaitTermination()
    finally:
        query.stop()
