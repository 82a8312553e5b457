"""The interface to file storage, and its implementation for the local file system."""

import errno
import io
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, TypeVar

from bandit_core.logs.storage.paths import is_local
from bandit_core.logs.storage.read_errors import cannot_read
from bandit_core.logs.storage.walk import LogFile, walk_local

T = TypeVar("T")

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG)
_UNSUPPORTED = (errno.ENOSYS, errno.ENOTSUP)


class Files(ABC):
    """A storage that lists, reads and writes files. A `place` is a path or a URI."""

    @abstractmethod
    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        """List the files of a folder or glob, as (path relative to the log's root, file)."""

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
        """Open a file for reading, or return None if the caller can open it by its name."""
        return None if self.mounts(place) else io.BytesIO(self.load(place) or b"")

    def nearby(self, work: Callable[["Files"], T]) -> T:
        """Call `work` in a process that can reach the files. `work` must be picklable."""
        return work(self)

    def read(self, place: str) -> str | None:
        """Return a file's text, or None if there is no such file."""
        content = self.load(place)
        return None if content is None else content.decode()

    def write(self, place: str, text: str) -> None:
        """Write a file of UTF-8 text."""
        self.save(place, text.encode())


class MountedFiles(Files):
    """The local file system, including mounted folders."""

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
        """Write under a hidden name and rename, so that no reader sees a part of the file."""
        Path(place).parent.mkdir(parents=True, exist_ok=True)
        draft = Path(place).with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(content)
            draft.replace(place)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            # A mounted object store may lack renaming, and shows a file only once it is whole.
            Path(place).write_bytes(content)
        finally:
            draft.unlink(missing_ok=True)

    def delete(self, place: str) -> None:
        if os.path.isdir(place):
            shutil.rmtree(place)
        else:
            Path(place).unlink(missing_ok=True)


class RoutedFiles(Files):
    """Sends paths to the local file system, and URIs to `remote`."""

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
