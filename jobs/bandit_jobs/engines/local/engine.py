"""The local side of the seam."""

from collections.abc import Callable, Sequence
from typing import Any

from joblib import cpu_count

from bandit_core.logs.storage.object_stores import PYTHON_FILES
from bandit_jobs.engines.base import Engine, TableSpec
from bandit_jobs.engines.local.table import LocalTable
from bandit_jobs.engines.local.worker_pool import WorkerPool
from bandit_jobs.engines.warm_up import prepare_worker


class LocalEngine(Engine):
    """Uses the cores that the process's affinity and its container's quota allow."""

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
        """A helper starts with this process's search path, so it finds the class by itself."""

    def close(self) -> None:
        self._workers.close()
