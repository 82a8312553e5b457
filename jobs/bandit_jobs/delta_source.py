"""A Delta table as the log. Its current data files are the sources, and are read as Parquet."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING
from urllib.parse import unquote

from bandit_core.errors import InputError
from bandit_core.logs.files import Listing, LogFile, list_local, outside, sort_out, walk_local
from bandit_jobs.storage import for_spark, is_local, normalise

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from bandit_jobs.storage import Storage


def file_name(uri: str) -> str:
    """Turn the URI by which Delta knows a file into the name that a listing gives it."""
    return normalise(uri) if uri.startswith("file:") else unquote(uri)


def list_with_spark(spark: "SparkSession", storage: "Storage", logs: str, out: str) -> Listing:
    """List a log, which may be a Delta table."""
    if not storage.exists(f"{logs}/_delta_log"):
        return sort_out(outside(storage.walk(logs), logs, out))
    from delta.tables import DeltaTable

    table = DeltaTable.forPath(spark, for_spark(logs))
    _check_properties(logs, table.detail().collect()[0].properties)
    version = table.history(1).collect()[0].version
    rows = spark.read.format("delta").option("versionAsOf", version).load(for_spark(logs))
    current = (path.removeprefix("file:") for path in rows.inputFiles())  # Paths, not URIs.
    return _listing(logs, storage.walk(logs), current, rows.count())


def list_without_spark(logs: str) -> Listing:
    """Likewise, for a local one."""
    if not is_local(logs):
        raise InputError("inspect runs without Spark and reads local files only. Copy one here.")
    if not os.path.isdir(f"{logs}/_delta_log"):
        return list_local(logs)
    from deltalake import DeltaTable

    table = DeltaTable(logs)
    _check_properties(logs, table.metadata().configuration)
    paths = table.get_add_actions().column("path").to_pylist()
    rows = sum(batch.num_rows for batch in table.scan(columns=[table.schema().fields[0].name]))
    return _listing(logs, walk_local(logs), (f"{logs}/{unquote(path)}" for path in paths), rows)


def _check_properties(logs: str, properties: dict[str, str]) -> None:
    if properties.get("delta.columnMapping.mode", "none") != "none":
        raise InputError(
            f"{logs} uses column mapping, so its files lack the columns' names. "
            "Copy it to a table without."
        )


def _listing(
    logs: str, found: Iterable[tuple[str, LogFile]], current: Iterable[str], rows: int
) -> Listing:
    files = {file.name: file for _, file in found}
    try:
        return Listing(sorted(files[name] for name in current), {}, rows)
    except KeyError as error:
        raise InputError(
            f"The table {logs} has a data file outside its folder, or missing: {error}."
        ) from None
