"""Running the replay's tasks in Spark, over the blocks in `events`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from pyspark.sql import functions as sql

from bandit_core.replay.order import BlockRef
from bandit_core.replay.store import Task
from bandit_jobs import replay_task
from bandit_jobs.delta_table import Table


class SparkStore:
    """See `bandit_core.replay.store.Store`. The driver holds references, never blocks."""

    def __init__(self, events: Table) -> None:
        self._events, self._context = events, events.spark.sparkContext
        self._opened = events.opened()

    @property
    def parallelism(self) -> int:
        return self._context.defaultParallelism

    def blocks_from(self, time: int) -> list[BlockRef]:
        wanted = f"last_time >= {time}"  # Only blocks have times.
        if self._opened:
            files = self._opened.file_uris(file_pruning_predicate=wanted)
            return sorted(ref for file in files for ref in replay_task.blocks_in(file, time))
        rows = self._events.rows(replay_task.REFERENCE, wanted)
        return sorted(BlockRef(**row) for row in rows.to_pylist())

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        if not tasks:
            return []
        if self._opened:
            return (
                self._context.parallelize(tasks, len(tasks)).map(replay_task.open_blocks).collect()
            )
        wanted = self._events.spark.createDataFrame(
            [
                (number, ref.source, ref.number, place)
                for number, task in enumerate(tasks)
                for place, ref in enumerate(task.refs)
            ],
            "task int, source string, number long, place int",
        )
        times = [ref.first_time for task in tasks for ref in task.refs] or [0]
        rows = (
            self._events.read()
            .where(sql.col("first_time").between(min(times), max(times)))
            .join(sql.broadcast(wanted), ["source", "number"])
            .select("task", "place", "data")
            .repartitionById(len(tasks), "task")
            .sortWithinPartitions("place")
        )
        return rows.rdd.mapPartitionsWithIndex(partial(replay_task.take_blocks, tasks)).collect()
