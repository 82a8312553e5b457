"""Files under Spark Connect, where the client has neither a JVM nor the server's folders."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import methodcaller
from typing import Any, TypeVar

from bandit_core.base.errors import InputError, StorageError
from bandit_core.logs.storage.files import Files
from bandit_core.logs.storage.object_stores import PYTHON_FILES
from bandit_core.logs.storage.walk import LogFile
from bandit_jobs.engines.base import Engine
from bandit_jobs.engines.warm_up import prepare_worker

T = TypeVar("T")


class TaskFiles(Files):
    """Each call is a task, which reaches what the workers' Python does."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def nearby(self, work: Callable[[Files], T]) -> T:
        with self._engine.explaining_failures():
            ((result, error),) = self._engine.run([partial(_attempt, work)])
        if error:
            raise error
        return result

    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        return self.nearby(partial(_walked, logs))

    def exists(self, place: str) -> bool:
        return self.nearby(methodcaller("exists", place))

    def load(self, place: str) -> bytes | None:
        return self.nearby(methodcaller("load", place))

    def save(self, place: str, content: bytes) -> None:
        self.nearby(methodcaller("save", place, content))

    def delete(self, place: str) -> None:
        self.nearby(methodcaller("delete", place))


def _walked(logs: str, files: Files) -> list[tuple[str, LogFile]]:
    return list(files.walk(logs))


def _attempt(work: Callable[[Files], Any]) -> tuple[Any, Exception | None]:
    prepare_worker()
    try:
        return work(PYTHON_FILES), None
    except (InputError, OSError) as error:
        lasting = isinstance(error, InputError | PermissionError | NotADirectoryError)
        return None, (InputError if lasting else StorageError)(f"On Spark's workers: {error}")
