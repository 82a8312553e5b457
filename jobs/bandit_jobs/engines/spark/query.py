"""A streaming query whose micro-batches are processed by the thread that started it.

Signals reach only that thread. Spark's `foreachBatch` thread waits meanwhile, so the durations that
Spark reports cover the whole work.
"""

from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import NamedTuple

from pyspark.sql import DataFrame

from bandit_jobs.engines.spark.failures import SPARK_ERRORS
from bandit_jobs.engines.spark.quoting import for_spark

NAME = "bandit-replay"


class Batch(NamedTuple):
    """A micro-batch and its id."""

    rows: DataFrame
    number: int


class Query:
    """A running query that processes what is available now, or else triggers every `seconds`."""

    def __init__(self, stream: DataFrame, checkpoint: str, seconds: int | None) -> None:
        self._waiting: SimpleQueue[Batch] = SimpleQueue()
        self._outcomes: SimpleQueue[bool] = SimpleQueue()
        self._closed, self._open = Event(), False
        self._caught_up = Event()  # Clear only while a thread waits for that.
        self._caught_up.set()
        writer = stream.writeStream.queryName(NAME).foreachBatch(self._hand_over)
        writer = writer.option("checkpointLocation", for_spark(checkpoint))
        if seconds:
            self._query = writer.trigger(processingTime=f"{seconds} seconds").start()
        else:
            self._query = writer.trigger(availableNow=True).start()

    def next(self) -> Batch | None:
        """Mark the last batch as done, and return the next or None. Raises the query's failure."""
        if self._open:
            self._open = False
            self._outcomes.put(True)
        with suppress(Empty):
            batch, self._open = self._waiting.get(timeout=0.05), True
            return batch
        if failure := self._query.exception():
            raise failure
        return None

    def catching_up(self) -> Event:
        """Return an event that is set once a trigger finds nothing new, or the query has ended."""

        def wait() -> None:
            with suppress(*SPARK_ERRORS, OSError):  # `next` raises the query's failure.
                self._query.processAllAvailable()
            self._caught_up.set()

        if self._caught_up.is_set():
            self._caught_up.clear()
            Thread(target=wait, daemon=True).start()
        return self._caught_up

    @property
    def ended(self) -> bool:
        """Whether the query has finished without failing."""
        return not self._query.isActive and not self._query.exception()

    def close(self) -> None:
        """Stop the query. A batch that was not marked as done comes again in the next one."""
        self._closed.set()
        self._outcomes.put(False)
        with suppress(*SPARK_ERRORS, OSError):  # Spark may be gone.
            self._query.stop()

    def _hand_over(self, rows: DataFrame, number: int) -> None:
        """The `foreachBatch` function: queue the batch, and wait until it has been processed."""
        self._waiting.put(Batch(rows, number))
        if self._closed.is_set() or not self._outcomes.get():
            raise RuntimeError("The run ended before this micro-batch was done.")
