"""Object storage and HDFS without Spark: through Arrow, with each cloud's usual credentials."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, BinaryIO

import pyarrow as pa

from bandit_core.base.errors import InputError, StorageError
from bandit_core.logs.storage.files import Files, RoutedFiles
from bandit_core.logs.storage.paths import is_catalogued
from bandit_core.logs.storage.walk import LogFile

_SCHEMES = {"s3a": "s3", "s3n": "s3"} | {s: s for s in ("s3", "gs", "abfs", "abfss", "hdfs")}
_PERMANENT = re.compile(
    "ACCESS_DENIED|NO_SUCH_BUCKET|INVALID_ACCESS_KEY|SIGNATURE_DOES|PERMISSION_DENIED|"
    "UNAUTHENTICATED|Authoriz|Authenticat|libjvm|libhdfs|does not exist"
)
"""Errors of permission or address, which are not worth a retry."""


class ObjectFiles(Files):
    """Files in an object store. As in Hadoop, names keep their scheme and times are in ms."""

    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        from pyarrow.fs import FileSelector

        whole = self.exists(logs)
        fixed = logs if whole else re.split(r"[*?\[]", logs)[0].rpartition("/")[0]
        found: list[Any] = []
        if whole or re.search(r"[*?\[]", logs):
            with _resolved(fixed) as (system, path):
                top = system.get_file_info(path)
                below = FileSelector(path, allow_not_found=True, recursive=True)
                found = [top] if top.is_file else system.get_file_info(below)
        files = [
            (rest, LogFile(fixed + rest, file.size, (file.mtime_ns or 0) // 10**6))
            for file in found
            for rest in [file.path[len(path) :]]
            if file.is_file and _matches_prefix(rest.split("/"), logs[len(fixed) :].split("/"))
        ]
        if not (whole or files):
            raise InputError(f"{logs} does not exist or matches nothing.")
        return files

    def exists(self, place: str) -> bool:
        with _resolved(place) as (system, path):
            return system.get_file_info(path).type.name != "NotFound"

    def open(self, place: str) -> BinaryIO:
        with _resolved(place) as (system, path):
            return system.open_input_file(path)

    def load(self, place: str) -> bytes | None:
        with _resolved(place) as (system, path):
            try:
                with system.open_input_file(path) as file:
                    return file.read()
            except FileNotFoundError:
                return None

    def save(self, place: str, content: bytes) -> None:
        with _resolved(place) as (system, path), system.open_output_stream(path, None) as file:
            file.write(content)

    def delete(self, place: str) -> None:
        if self.exists(place):
            with _resolved(place) as (system, path):
                if system.get_file_info(path).is_file:
                    system.delete_file(path)
                else:
                    system.delete_dir(path)


PYTHON_FILES = RoutedFiles(ObjectFiles())
"""The storage of a process without Spark: local paths, and URIs through Arrow."""


def _matches_prefix(names: list[str], patterns: list[str]) -> bool:
    """Say whether the first parts of a path match the parts of a glob."""
    if not patterns:
        return True
    if patterns[0] == "**":
        return any(_matches_prefix(names[skip:], patterns[1:]) for skip in range(len(names) + 1))
    return (
        bool(names)
        and fnmatchcase(names[0], patterns[0])
        and _matches_prefix(names[1:], patterns[1:])
    )


@contextmanager
def _resolved(place: str) -> Iterator[tuple[Any, str]]:
    """Yield a URI's file system and its path there, which as in Hadoop has no escapes."""
    if is_catalogued(place):
        raise InputError(f"Only Spark knows {place}. Use `run`, or give the table's location.")
    parts = re.fullmatch(r"(\w+)://([^/]*)(.*)", place, re.DOTALL)
    if not parts or parts[1] not in _SCHEMES:
        raise InputError(
            f"Only a classic Spark session reaches {place}. Without one, a place is a mounted path "
            f"or a URI of {', '.join(_SCHEMES)}."
        )
    try:
        system, root = _file_system(f"{_SCHEMES[parts[1]]}://{parts[2]}/")
        yield system, root.rstrip("/") + parts[3]
    except (OSError, pa.ArrowException) as error:
        transient = isinstance(error, OSError) and not _PERMANENT.search(str(error))
        raise (StorageError if transient else InputError)(
            f"Cannot reach {place}: {error}"
        ) from None


@cache
def _file_system(root: str) -> tuple[Any, str]:
    from pyarrow.fs import FileSystem  # It loads the clouds' libraries, which takes a while.

    return FileSystem.from_uri(root)
