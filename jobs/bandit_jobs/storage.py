"""The one place that knows whether Python can open a path, or only Spark can reach it."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlparse

from py4j.protocol import Py4JJavaError

from bandit_core.errors import InputError
from bandit_core.logs.files import LogFile, walk_local

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def normalise(place: str) -> str:
    """Return an absolute path for what is on this file system, and otherwise the URI."""
    if place.startswith("file:"):
        return os.path.abspath(unquote(urlparse(place).path))
    if re.match(r"[a-z][a-z0-9+.-]*:/", place):
        return place.rstrip("/")
    return os.path.abspath(os.path.expanduser(place))


def is_local(place: str) -> bool:
    return place.startswith("/")


def for_spark(place: str) -> str:
    """Name the scheme, since a cluster's default file system is seldom the local one."""
    return f"file:{place}" if is_local(place) else place


def literal(place: str) -> str:
    """Spell `place` for readers that take it as a glob."""
    return re.sub(r"([\\*?\[\]{},])", r"\\\1", for_spark(place))


class Storage:
    """Listings and small files, on the driver."""

    def __init__(self, spark: "SparkSession") -> None:
        self._spark = spark

    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        """Return what `bandit_core.logs.files.sort_out` takes."""
        if is_local(logs):
            return walk_local(logs)
        with self._hadoop(logs) as (system, path):
            whole = system.exists(path)
            matches = [system.getFileStatus(path)] if whole else list(system.globStatus(path) or ())
            if not matches:
                raise InputError(f"{logs} does not exist or matches nothing.")
            found = []
            for match in matches:
                root = match.getPath().toString()
                skip = len(root) if whole else root.rindex("/")
                statuses = system.listFiles(match.getPath(), True)
                while statuses.hasNext():
                    status = statuses.next()
                    name = status.getPath().toString()
                    found.append(
                        (name[skip:], LogFile(name, status.getLen(), status.getModificationTime()))
                    )
        return found

    def exists(self, place: str) -> bool:
        if is_local(place):
            return os.path.exists(place)
        with self._hadoop(place) as (system, path):
            return system.exists(path)

    def read(self, place: str) -> str | None:
        """Return a small file's text, or None if there is no such file."""
        if not self.exists(place):
            return None
        if is_local(place):
            return Path(place).read_text()
        with self._hadoop(place) as (system, path):
            stream = system.open(path)
            try:
                return bytes(stream.readAllBytes()).decode()
            finally:
                stream.close()

    def write(self, place: str, text: str) -> None:
        if is_local(place):
            Path(place).write_text(text)
            return
        with self._hadoop(place) as (system, path):
            stream = system.create(path, True)
            stream.write(text.encode())
            stream.close()

    def delete(self, place: str) -> None:
        with self._hadoop(for_spark(place)) as (system, path):
            system.delete(path, True)

    @contextmanager
    def _hadoop(self, place: str) -> Iterator[tuple[Any, Any]]:
        spark: Any = self._spark
        try:
            path = spark._jvm.org.apache.hadoop.fs.Path(place)
            yield path.getFileSystem(spark._jsc.hadoopConfiguration()), path
        except Py4JJavaError as error:
            raise InputError(
                f"Spark cannot reach {place}: {error.java_exception.toString()}"
            ) from None
