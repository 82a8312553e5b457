"""The Spark settings that a run needs, and applying them to a user's session temporarily."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress

from pyspark.sql import SparkSession

from bandit_jobs.engines.base import SMALL_FILE_BYTES
from bandit_jobs.engines.spark.failures import SPARK_ERRORS

_LAST_COMMIT_KEY = "spark.databricks.delta.lastCommitVersionInSession"  # Any commit sets it.
_REQUIRED = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.sources.partitionOverwriteMode": "static",
    "spark.sql.variable.substitute": "false",  # A path may hold ${...}.
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    # Whatever a cluster's defaults are, deltalake, Polars and DuckDB must read the tables.
    "spark.databricks.delta.properties.defaults.enableDeletionVectors": "false",
    "spark.databricks.delta.properties.defaults.columnMapping.mode": "none",
}
_TUNED = {
    # A row is a block of about a megabyte: few go in a batch, and each is its own row group.
    "spark.sql.parquet.columnarReaderBatchSize": "32",
    "parquet.page.size.row.check.min": "1",
    "parquet.page.size.row.check.max": "1",  # Or one small row puts off the check.
    "parquet.block.size": str(1 << 20),
    "parquet.enable.dictionary#data": "false",
    "spark.databricks.delta.optimize.minFileSize": str(SMALL_FILE_BYTES),
    # Queries are small, so planning and compiling them is most of their cost.
    "spark.databricks.delta.snapshotPartitions": "1",
    "spark.databricks.delta.properties.defaults.dataSkippingNumIndexedCols": "6",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.ui.explainMode": "simple",
    "spark.sql.shuffle.partitions": "2",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "16",
}


def wanted_of(spark: SparkSession) -> dict[str, str]:
    """Return the settings for a run: the required ones, and any tuning that the user has not set."""
    return {k: v for k, v in _TUNED.items() if _current_value(spark, k) is None} | _REQUIRED


def _current_value(spark: SparkSession, key: str) -> str | None:
    """Return a setting's value, or None if it is unset or the platform hides it."""
    with suppress(*SPARK_ERRORS):
        return spark.conf.get(key, None)
    return None


@contextmanager
def overriding(spark: SparkSession, settings: Mapping[str, str]) -> Iterator[None]:
    """Apply `settings`, and restore the former values at the end.

    A setting that the platform refuses, as a serverless one does with most, is skipped.
    """

    def put(key: str, value: str | None) -> None:
        # By the end Spark may be gone, and py4j then fails even on an answer that was cut short.
        with suppress(*SPARK_ERRORS, OSError, KeyError):
            if value is None:
                spark.conf.unset(key)
            else:
                spark.conf.set(key, value)

    with ExitStack() as undo:
        undo.callback(put, _LAST_COMMIT_KEY, _current_value(spark, _LAST_COMMIT_KEY))
        for key, value in settings.items():
            if (before := _current_value(spark, key)) != value:
                undo.callback(put, key, before)
                put(key, value)
        yield


def rows_a_batch(spark: SparkSession, rows: int) -> AbstractContextManager[None]:
    """Limit the rows in each Arrow batch that goes to Python. Spark 3.5 has no limit in bytes."""
    return overriding(spark, {"spark.sql.execution.arrow.maxRecordsPerBatch": str(rows)})


def compiling(spark: SparkSession, wanted: bool) -> AbstractContextManager[None]:
    """If `wanted`, have Spark compile its queries again, which pays for one on very many rows."""
    settings = {"spark.sql.codegen.wholeStage": "true", "spark.sql.codegen.factoryMode": "FALLBACK"}
    return overriding(spark, settings if wanted else {})
