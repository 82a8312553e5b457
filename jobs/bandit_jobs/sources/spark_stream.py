"""A log of files or a Delta table on Spark, where each micro-batch of one query is a pass."""

import hashlib
import time
from contextlib import closing, suppress
from threading import Event, Thread

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame

from bandit_core.logs.sources.files import Listing
from bandit_core.logs.storage.walk import LogFile
from bandit_jobs.engines.spark.engine import SparkEngine
from bandit_jobs.engines.spark.failures import JAVA_ERRORS, first_line
from bandit_jobs.engines.spark.query import Query
from bandit_jobs.engines.spark.quoting import for_spark, literal
from bandit_jobs.engines.warm_up import prepare_worker, start_numba
from bandit_jobs.sources.log import POLL_SECONDS, Log, Passes
from bandit_jobs.tables.events import EventsTable

_FILES = "path string, modificationTime timestamp, length long, content binary"
_TRIGGER_SECONDS = 2


class StreamedLog(Log):
    """The query says when to work, and a listing on what. Its source never returns to a file that
    changed and skips empty ones, so a change that it lets lie gets a pass all the same.
    """

    def __init__(self, place: str, engine: SparkEngine, out: str) -> None:
        super().__init__(place, engine.files, out)
        self._engine, self._spark = engine, engine.spark
        # A checkpoint belongs to one source, and LOGS may differ from run to run.
        self._checkpoint = f"{out}/_checkpoint/{hashlib.sha256(place.encode()).hexdigest()[:16]}"
        self._seen: list[LogFile] | None = None
        self._unreported = 0

    def passes(self, stop: Event | None = None) -> Passes:
        self._seen = None
        if stop is None:
            yield from self._queried(None)
            if self._seen is None:
                yield self.listing()
            return
        while not stop.is_set():
            yield from self._queried(stop)
            if not stop.is_set():  # The query failed, and another will take its place.
                yield from self._changed(self.listing())
                stop.wait(POLL_SECONDS)

    def deliver(
        self, listing: Listing, new: list[LogFile], most: int | None, events: EventsTable
    ) -> None:
        super().deliver(listing, new, most, events)
        self._unreported += sum(source.stats.records for source in events.taken)

    def _queried(self, stop: Event | None) -> Passes:
        listing = self.listing()
        warm_up = Thread(target=self._warm_up, daemon=True)  # No signal need wait for it.
        if self._seen is None:
            warm_up.start()
        try:
            seconds = _TRIGGER_SECONDS if stop else None
            with closing(Query(self._stream(listing), self._checkpoint, seconds)) as query:
                polled = time.monotonic()
                while not (query.ended or (stop and stop.is_set())):
                    if query.next():
                        if warm_up.is_alive():
                            warm_up.join()
                        if stop or self._seen is None:
                            yield from self._changed(self.listing())
                        query.report(self._unreported)
                        self._unreported = 0
                    elif stop and time.monotonic() > polled + POLL_SECONDS:
                        before, listing, polled = listing, self.listing(), time.monotonic()
                        if listing.all_files == before.all_files:
                            yield from self._changed(listing)
        except (PySparkException, *JAVA_ERRORS) as error:
            # The checkpoint is damaged, or a table's history or columns have moved past it.
            self._files.delete(self._checkpoint)
            self.warnings.append(
                "The streaming query failed, so the new files were found by listing and its "
                f"checkpoint starts afresh. No result is affected. Spark said: {first_line(error)}"
            )
        if warm_up.is_alive():
            warm_up.join()

    def _changed(self, listing: Listing) -> Passes:
        if listing.all_files != self._seen and listing.files:
            self._seen = listing.all_files
            yield listing

    def _stream(self, listing: Listing) -> DataFrame:
        reader = self._spark.readStream.option("ignoreMissingFiles", True)
        if listing.table:
            reader = reader.format("delta").options(
                ignoreChanges=True, maxFilesPerTrigger=2**31 - 1
            )
            return reader.load(for_spark(self.place)).select()
        reader = reader.format("binaryFile").schema(_FILES)
        reader = reader.options(recursiveFileLookup=True, maxFileAge="36500d")
        return reader.load(self._pattern(listing)).select("path")

    def _pattern(self, listing: Listing) -> str:
        if [file.name for file in listing.files] == [self.place]:
            # The file source takes a folder or a glob, so make a glob of the one file.
            folder, _, name = literal(self.place).rpartition("/")
            return f"{folder}/{{{name}}}"
        return literal(self.place) if self._files.exists(self.place) else for_spark(self.place)

    def _warm_up(self) -> None:
        """Start a Python worker on each core, while starting a stream leaves them idle."""
        with suppress(Exception):  # The real work meets any failure again, and reports it.
            self._engine.run([prepare_worker] * self._engine.parallelism)
            start_numba()
