"""Where files lie: what is asked of any storage, and this machine's own."""

import errno
import io
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, TypeVar

from bandit_core.logs.storage.paths import is_local
from bandit_core.logs.storage.read_errors import cannot_read
from bandit_core.logs.storage.walk import LogFile, walk_local

T = TypeVar("T")

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG)


class Files(ABC):
    """Listings and small files."""

    @abstractmethod
    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        """Return what `bandit_core.logs.sources.files.sort_out` takes."""

    @abstractmethod
    def exists(self, place: str) -> bool: ...

    @abstractmethod
    def load(self, place: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""

    @abstractmethod
    def save(self, place: str, content: bytes) -> None:
        """Write a file, and make its folder if need be."""

    @abstractmethod
    def delete(self, place: str) -> None:
        """Remove a file or a folder, if it is there."""

    def mounts(self, place: str) -> bool:
        """Say whether this process can open `place` by its name."""
        return False

    def open(self, place: str) -> BinaryIO | None:
        """Open a file, unless this process can do so by its name."""
        return None if self.mounts(place) else io.BytesIO(self.load(place) or b"")

    def nearby(self, work: Callable[["Files"], T]) -> T:
        """Do `work` in a process that reaches the files, as one step. It may be pickled."""
        return work(self)

    def read(self, place: str) -> str | None:
        content = self.load(place)
        return None if content is None else content.decode()

    def write(self, place: str, text: str) -> None:
        self.save(place, text.encode())


class MountedFiles(Files):
    def mounts(self, place: str) -> bool:
        return is_local(place)

    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        return walk_local(logs)

    def exists(self, place: str) -> bool:
        try:
            os.stat(place)
        except OSError as error:
            if error.errno in _ABSENT:
                return False
            raise cannot_read(place, error) from None
        return True

    def load(self, place: str) -> bytes | None:
        return Path(place).read_bytes() if self.exists(place) else None

    def save(self, place: str, content: bytes) -> None:
        Path(place).parent.mkdir(parents=True, exist_ok=True)
        Path(place).write_bytes(content)

    def delete(self, place: str) -> None:
        if os.path.isdir(place):
            shutil.rmtree(place)
        else:
            Path(place).unlink(missing_ok=True)


class RoutedFiles(Files):
    """Paths are this machine's, and URIs are left to `remote`."""

    def __init__(self, remote: Files) -> None:
        self.remote = remote

    def _for(self, place: str) -> Files:
        return MountedFiles() if is_local(place) else self.remote

    def mounts(self, place: str) -> bool:
        return self._for(place).mounts(place)

    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        return self._for(logs).walk(logs)

    def exists(self, place: str) -> bool:
        return self._for(place).exists(place)

    def open(self, place: str) -> BinaryIO | None:
        return self._for(place).open(place)

    def load(self, place: str) -> bytes | None:
        return self._for(place).load(place)

    def save(self, place: str, content: bytes) -> None:
        self._for(place).save(place, content)

    def delete(self, place: str) -> None:
        self._for(place).delete(place)
