"""A streaming query whose micro-batches are worked on by the thread that started it.

Signals reach only that thread. Spark's own waits meanwhile, so its durations cover the whole work.
"""

from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event
from typing import NamedTuple

from pyspark.sql import DataFrame

from bandit_jobs.engines.spark.failures import SPARK_ERRORS
from bandit_jobs.engines.spark.quoting import for_spark

NAME = "bandit-replay"


class Batch(NamedTuple):
    rows: DataFrame
    number: int


class Query:
    """It takes what is there now, or else looks for more every `seconds`."""

    def __init__(self, stream: DataFrame, checkpoint: str, seconds: int | None) -> None:
        self._waiting: SimpleQueue[Batch] = SimpleQueue()
        self._outcomes: SimpleQueue[bool] = SimpleQueue()
        self._closed, self._open = Event(), False
        writer = stream.writeStream.queryName(NAME).foreachBatch(self._hand_over)
        writer = writer.option("checkpointLocation", for_spark(checkpoint))
        if seconds:
            self._query = writer.trigger(processingTime=f"{seconds} seconds").start()
        else:
            self._query = writer.trigger(availableNow=True).start()

    def next(self) -> Batch | None:
        """Count the last batch as done, and wait a moment for another. Raises the query's failure."""
        if self._open:
            self._open = False
            self._outcomes.put(True)
        with suppress(Empty):
            batch, self._open = self._waiting.get(timeout=0.05), True
            return batch
        if failure := self._query.exception():
            raise failure
        return None

    def report(self, rows: int) -> None:
        """Give the open batch's number of rows, where tasks read them and its source did not."""
        # No public call does this. Without it, Spark's page only shows too few rows.
        with suppress(AttributeError, *SPARK_ERRORS):
            plan = self._query._jsq.streamingQuery().lastExecution().executedPlan()
            plan.collectLeaves().head().metrics().apply("numOutputRows").set(rows)

    @property
    def ended(self) -> bool:
        return not self._query.isActive and not self._query.exception()

    def close(self) -> None:
        """A batch that was not counted as done comes again in the next query."""
        self._closed.set()
        self._outcomes.put(False)
        with suppress(*SPARK_ERRORS, OSError):  # Spark may be gone.
            self._query.stop()

    def _hand_over(self, rows: DataFrame, number: int) -> None:
        self._waiting.put(Batch(rows, number))
        if self._closed.is_set() or not self._outcomes.get():
            raise RuntimeError("The run ended before this micro-batch was done.")
