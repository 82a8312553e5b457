"""The local engine: runs tasks in processes, and writes Delta with deltalake."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import cpu_count

from bandit_core.logs.storage.object_stores import PYTHON_FILES
from bandit_jobs.engines.base import Engine, TableSpec
from bandit_jobs.engines.local.table import LocalTable
from bandit_jobs.engines.local.worker_pool import WorkerPool
from bandit_jobs.engines.warm_up import prepare_worker


class LocalEngine(Engine):
    """An engine for one machine. It uses the cores that CPU affinity and any quota allow."""

    def __init__(self) -> None:
        self.files, self._cores = PYTHON_FILES, cpu_count()
        self._workers = WorkerPool(self._cores - 1, prepare_worker)

    @property
    def parallelism(self) -> int:
        return self._cores

    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        return self._workers.run(tasks)

    def table(self, spec: TableSpec) -> LocalTable:
        return LocalTable(spec, self)

    def share_class(self, path: str) -> None:
        """Do nothing: a worker inherits this process's search path, so it can import the class."""

    def close(self) -> None:
        """End the worker processes."""
        self._workers.close()
