"""The Spark engine: runs tasks on executors, and reads and writes Delta tables."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql.functions import spark_partition_id

from bandit_core.logs.storage.files import RoutedFiles
from bandit_jobs.engines.base import Engine, TableSpec
from bandit_jobs.engines.spark.connect import TaskFiles
from bandit_jobs.engines.spark.failures import input_errors_from_tasks
from bandit_jobs.engines.spark.hadoop import HadoopFiles
from bandit_jobs.engines.spark.startup.session import is_connect
from bandit_jobs.engines.spark.table import SparkTable
from bandit_jobs.engines.spark.tasks import Tasks

_RECOUNT_SECONDS = 30


class SparkEngine(Engine):
    """An engine on a Spark session, classic or Spark Connect. The caller owns the session."""

    def __init__(self, spark: SparkSession) -> None:
        self.spark, self._tasks = spark, Tasks(spark)
        self.outlives_driver = is_connect(spark)
        self.files = TaskFiles(self) if is_connect(spark) else RoutedFiles(HadoopFiles(spark))
        self._cores, self._counted_at = 0, -math.inf

    @property
    def parallelism(self) -> int:
        # A range has a partition for each core. Asking is a Spark job, and executors come and go.
        if time.monotonic() > self._counted_at + _RECOUNT_SECONDS:
            (last,) = self.spark.range(100_000).select(spark_partition_id()).tail(1)
            self._cores, self._counted_at = last[0] + 1, time.monotonic()
        return self._cores

    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        return self._tasks.run(tasks) if tasks else []

    def table(self, spec: TableSpec) -> SparkTable:
        return SparkTable(spec, self._tasks, self)

    def share_class(self, path: str) -> None:
        self._tasks.user_code.add(path)

    def explaining_failures(self) -> AbstractContextManager[None]:
        return input_errors_from_tasks()
