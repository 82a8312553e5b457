"""Telling a failing disk from a damaged file, whatever a library makes of the failure."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, cast

from bandit_core.base.errors import InputError, StorageError


class _Watched(io.RawIOBase):
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.failure: OSError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._noting(self._file.read, size)

    def readinto(self, buffer: Any) -> int:
        return self._noting(cast(io.RawIOBase, self._file).readinto, buffer)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)  # A damaged file can ask for an impossible place.

    def _noting(self, call: Callable[[Any], Any], argument: Any) -> Any:
        try:
            return call(argument)
        except OSError as error:
            self.failure = self.failure or error
            raise


@contextmanager
def watched(name: str, file: BinaryIO | None) -> Iterator[BinaryIO]:
    """Open `name`, or take `file`. If any read failed, the block ends in a `StorageError`."""
    try:
        source = file or open(name, "rb")  # noqa: SIM115
    except OSError as error:
        raise cannot_read(name, error) from None
    with source:
        watcher = _Watched(source)
        try:
            yield cast(BinaryIO, watcher)
        finally:
            if watcher.failure:
                raise cannot_read(name, watcher.failure) from None


def cannot_read(name: str, error: OSError) -> InputError | StorageError:
    lasting = FileNotFoundError | PermissionError | NotADirectoryError | IsADirectoryError
    kind = InputError if isinstance(error, lasting) else StorageError
    return kind(f"Cannot read {name}: {error.strerror or error}.")
