"""The Structured Streaming query that finds new files."""

import hashlib
from collections.abc import Callable

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql.functions import input_file_name

from bandit_core.logs.files import Listing
from bandit_jobs.delta_source import file_name
from bandit_jobs.output import Output
from bandit_jobs.storage import Storage, for_spark, literal

_FILES = "path string, modificationTime timestamp, length long, content binary"


def stream_files(
    output: Output,
    logs: str,
    listing: Listing,
    files_per_batch: int | None,
    take: Callable[[set[str]], None],
) -> list[str]:
    """Call `take` with the names in each micro-batch of files that the checkpoint has not seen.

    Only names pass through the query; the tasks that `take` starts read the bytes. It may see a
    batch twice, after a failure or when the checkpoint was deleted. Returns any warnings.
    """
    is_table = listing.table_rows is not None
    reader = output.spark.readStream.option("ignoreMissingFiles", True)
    if files_per_batch:
        reader = reader.option("maxFilesPerTrigger", files_per_batch)
    if is_table:
        rows = reader.format("delta").option("ignoreChanges", True).load(for_spark(logs))
        paths = rows.select(input_file_name().alias("path"))
    else:
        reader = (
            reader.format("binaryFile")
            .schema(_FILES)
            .options(recursiveFileLookup=True, maxFileAge="36500d")
        )
        paths = reader.load(_pattern(logs, listing, Storage(output.spark))).select("path")
    failures: list[Exception] = []

    def each_batch(batch: DataFrame, _: int) -> None:
        try:
            if is_table:
                take({file_name(row.path) for row in batch.distinct().collect()})
            else:
                take({row.path.removeprefix("file:") for row in batch.collect()})
        except Exception as error:
            failures.append(error)
            raise

    # A checkpoint belongs to one source, and LOGS may differ from run to run.
    checkpoint = f"{output.place}/_checkpoint/{hashlib.sha256(logs.encode()).hexdigest()[:16]}"
    query = (
        paths.writeStream.foreachBatch(each_batch)
        .option("checkpointLocation", for_spark(checkpoint))
        .trigger(availableNow=True)
    )
    try:
        query.start().awaitTermination()
    except PySparkException as error:
        if failures:
            raise failures[0] from None
        # The checkpoint is damaged, or a table's history has moved past it. The caller goes on to
        # take whatever the stream did not deliver, and the next run starts a new one.
        Storage(output.spark).delete(checkpoint)
        cause = str(error).partition("\n")[0][:300]
        return [
            "The streaming query failed, so the new files were found by listing and its "
            f"checkpoint starts afresh. No result is affected. Spark said: {cause}"
        ]
    return []


def _pattern(logs: str, listing: Listing, storage: Storage) -> str:
    if listing.files[0].name == logs:
        # The file source takes a folder or a glob, so make a glob of the one file.
        folder, _, name = literal(logs).rpartition("/")
        return f"{folder}/{{{name}}}"
    return literal(logs) if storage.exists(logs) else for_spark(logs)
