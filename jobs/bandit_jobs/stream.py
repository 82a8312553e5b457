"""The Structured Streaming query that finds new files."""

import hashlib
import re
from collections.abc import Callable

from pyspark.sql import DataFrame

from bandit_core.logs.files import Listing
from bandit_jobs.output import Output
from bandit_jobs.storage import Storage, for_spark, literal

_FILES = "path string, modificationTime timestamp, length long, content binary"


def stream_files(
    output: Output,
    logs: str,
    listing: Listing,
    files_per_batch: int | None,
    take: Callable[[set[str]], None],
) -> None:
    """Call `take` with the names in each micro-batch of files that the checkpoint has not seen.

    Only names pass through the query; the tasks that `take` starts read the bytes. It may see a
    batch twice, after a failure or when the checkpoint was deleted.
    """
    reader = output.spark.readStream.format("binaryFile").schema(_FILES)
    reader = reader.options(recursiveFileLookup=True, ignoreMissingFiles=True, maxFileAge="36500d")
    if files_per_batch:
        reader = reader.option("maxFilesPerTrigger", files_per_batch)
    failures: list[Exception] = []

    def each_batch(batch: DataFrame, _: int) -> None:
        try:
            take({re.sub("^file:", "", row.path) for row in batch.collect()})
        except Exception as error:
            failures.append(error)
            raise

    # A checkpoint belongs to one source, and LOGS may differ from run to run.
    checkpoint = f"{output.place}/_checkpoint/{hashlib.sha256(logs.encode()).hexdigest()[:16]}"
    query = (
        reader.load(_pattern(logs, listing, Storage(output.spark)))
        .select("path")
        .writeStream.foreachBatch(each_batch)
        .option("checkpointLocation", for_spark(checkpoint))
        .trigger(availableNow=True)
        .start()
    )
    try:
        query.awaitTermination()
    except Exception:
        if failures:
            raise failures[0] from None
        raise


def _pattern(logs: str, listing: Listing, storage: Storage) -> str:
    if listing.files[0].name == logs:
        # The file source takes a folder or a glob, so make a glob of the one file.
        folder, _, name = literal(logs).rpartition("/")
        return f"{folder}/{{{name}}}"
    return literal(logs) if storage.exists(logs) else for_spark(logs)
