"""File access over Spark Connect, whose client has neither a JVM nor the server's folders."""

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
    """Runs each file operation as a Spark task, so it reaches what the workers' Python can."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def nearby(self, work: Callable[[Files], T]) -> T:
        with self._engine.explaining_failures():
            ((result, error),) = self._engine.run([partial(_result_or_error, work)])
        if error:
            raise error
        return result

    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        return self.nearby(partial(_list_files, logs))

    def exists(self, place: str) -> bool:
        return self.nearby(methodcaller("exists", place))

    def load(self, place: str) -> bytes | None:
        return self.nearby(methodcaller("load", place))

    def save(self, place: str, content: bytes) -> None:
        self.nearby(methodcaller("save", place, content))

    def delete(self, place: str) -> None:
        self.nearby(methodcaller("delete", place))


def _list_files(logs: str, files: Files) -> list[tuple[str, LogFile]]:
    return list(files.walk(logs))


def _result_or_error(work: Callable[[Files], Any]) -> tuple[Any, Exception | None]:
    """In a task, call `work`. An error is returned, so that Spark neither retries nor wraps it."""
    prepare_worker()
    try:
        return work(PYTHON_FILES), None
    except (InputError, OSError) as error:
        permanent = isinstance(error, InputError | PermissionError | NotADirectoryError)
        return None, (InputError if permanent else StorageError)(f"On Spark's workers: {error}")
