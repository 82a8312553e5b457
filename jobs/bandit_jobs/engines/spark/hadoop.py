"""Files on any storage that a classic session reaches.

The DataFrame API can neither write one small file nor list an empty one, so this asks Hadoop.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from pyspark.sql import SparkSession

from bandit_core.base.errors import InputError, StorageError
from bandit_core.logs.storage.files import Files
from bandit_core.logs.storage.walk import LogFile
from bandit_jobs.engines.spark.failures import JAVA_ERRORS
from bandit_jobs.engines.spark.quoting import for_spark

_PERMANENT_ERRORS = re.compile(
    "Unsupported|Access|NoAuth|UnknownStore|IllegalArgument|URISyntax|NoClassDef|ClassNotFound|"
    r"\.RuntimeException|NotDirectory|FileAlreadyExists"
)
"""Java's errors for a wrong address, a missing connector or a refusal, which a retry cannot fix."""


class HadoopFiles(Files):
    """File access through the Hadoop FileSystem API of the session's JVM."""

    def __init__(self, spark: SparkSession) -> None:
        session: Any = spark
        self._apache, self._state = session._jvm.org.apache, session._jsparkSession.sessionState()

    def walk(self, logs: str) -> Iterable[tuple[str, LogFile]]:
        with self._hadoop(logs) as (system, path):
            if is_literal := system.exists(path):
                matches = [system.getFileStatus(path)]
            else:
                matches = list(system.globStatus(path) or ())
            if not matches:
                raise InputError(f"{logs} does not exist or matches nothing.")
            found = []
            for match in matches:
                root = match.getPath().toString()
                prefix_length = len(root) if is_literal else root.rindex("/")
                statuses = system.listFiles(match.getPath(), True)
                while statuses.hasNext():
                    status = statuses.next()
                    name = status.getPath().toString()
                    file = LogFile(name, status.getLen(), status.getModificationTime())
                    found.append((name[prefix_length:], file))
        return found

    def exists(self, place: str) -> bool:
        with self._hadoop(place) as (system, path):
            return system.exists(path)

    def load(self, place: str) -> bytes | None:
        if not self.exists(place):
            return None
        with self._hadoop(place) as (system, path), closing(system.open(path)) as stream:
            return bytes(self._apache.commons.io.IOUtils.toByteArray(stream))

    def save(self, place: str, content: bytes) -> None:
        with self._hadoop(place) as (system, path), closing(system.create(path, True)) as stream:
            stream.write(content)

    def split(self, file: LogFile, folder: str, size: int) -> None:
        """Copy a file into pieces of `size` bytes, each named by where it starts."""
        with self._hadoop(file.name) as (system, path), closing(system.open(path)) as source:
            for start in range(0, file.size, size):
                with (
                    self._hadoop(for_spark(f"{folder}/{start}")) as (other, piece),
                    closing(other.create(piece, True)) as target,
                ):
                    self._apache.commons.io.IOUtils.copyLarge(source, target, 0, size)

    def delete(self, place: str) -> None:
        with self._hadoop(place) as (system, path):
            system.delete(path, True)

    @contextmanager
    def _hadoop(self, place: str) -> Iterator[tuple[Any, Any]]:
        """Yield Hadoop's FileSystem and Path for `place`, and translate Java's errors into ours."""
        try:
            path = self._apache.hadoop.fs.Path(place)
            yield path.getFileSystem(self._state.newHadoopConf()), path
        except JAVA_ERRORS as error:
            cause = error.java_exception.toString()
            kind = InputError if _PERMANENT_ERRORS.search(cause.partition(":")[0]) else StorageError
            raise kind(f"Spark cannot reach {place}: {cause}") from None
