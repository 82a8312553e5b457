"""Taking files into the `events` table.

One commit holds a batch's blocks, its rejects and the account of each file, and deletes all that
an earlier version of those files left. The table is thus its own record of what has been read, and
taking in a file twice is harmless.
"""

import math
from functools import partial, reduce

from pyspark.sql import DataFrame

from bandit_core.errors import InputError
from bandit_core.logs.files import LogFile
from bandit_core.logs.reader import Account
from bandit_core.packing import unpack
from bandit_core.settings import LogSettings
from bandit_jobs import ingest_task
from bandit_jobs.delta_table import one_of, spark_schema
from bandit_jobs.output import Output
from bandit_jobs.schemas import EVENTS
from bandit_jobs.sources import Source, reading_of
from bandit_jobs.state import Progress
from bandit_jobs.storage import is_local, literal

_TASK_BYTES = 32 << 20
_HANDED_OVER_BYTES = 2**31 - 1024


class Ingest:
    """`sources` has every file that was ever read; `taken`, those that this object read."""

    def __init__(self, output: Output, settings: LogSettings, progress: Progress) -> None:
        self._output, self._settings, self._progress = output, settings, progress
        self.sources = dict(progress.sources)
        self.taken: list[Source] = []
        self._load_after(progress.batch)

    @property
    def batch(self) -> int:
        return max((source.batch for source in self.sources.values()), default=0)

    def accounts(self) -> dict[str, Account]:
        return {name: source.account for name, source in sorted(self.sources.items())}

    def pending(self) -> dict[str, Source]:
        """Return the sources that changed since the last finished replay."""
        return {name: s for name, s in self.sources.items() if s.batch > self._progress.batch}

    def stale(self, files: list[LogFile]) -> list[LogFile]:
        """Return those of `files` that `events` lacks, or holds in another version."""
        reading = reading_of(self._settings)
        known = {source.file for source in self.sources.values() if source.reading == reading}
        return [file for file in files if file not in known]

    def take(self, files: list[LogFile]) -> None:
        """Read `files` on the executors, and commit them."""
        if not files:
            return
        batch, reading = self.batch + 1, reading_of(self._settings)
        sources = [Source(file, batch, reading) for file in files]
        for source in sources:
            if former := self.sources.get(source.file.name):
                source.changed_from, source.had_rejects = former.changed_from, former.had_rejects
        replaced = [file.name for file in files if file.name in self.sources]
        replacing = f"batch = {batch} OR {one_of('source', replaced)}" if replaced else None
        self._output.events.write(self._rows(sources), replacing)
        self.taken += self._load_after(batch - 1)

    def publish_rejects(self) -> None:
        """Bring `rejects` in line with the pending sources."""
        rejects = self._output.rejects
        if names := [name for name, source in self.pending().items() if source.had_rejects]:
            packed = self._output.events.read().where(
                f"kind = 'rejects' AND {one_of('source', names)}"
            )
            packed = packed.where(f"batch > {self._progress.batch}").select("source", "data")
            rows = packed.mapInArrow(
                partial(ingest_task.unpack_rejects, rejects.schema), spark_schema(rejects.schema)
            )
            rejects.write(rows, one_of("source", names))
        elif not rejects.exists():
            rejects.write(rejects.schema.empty_table())

    def _load_after(self, batch: int) -> list[Source]:
        rows = self._output.events.rows(["data"], f"kind = 'source' AND batch > {batch}")
        found = [Source.from_state(unpack(data.as_buffer())) for data in rows["data"]]
        self.sources |= {source.file.name: source for source in found}
        return found

    def _rows(self, sources: list[Source]) -> DataFrame:
        spark, frames = self._output.spark, []
        common = self._settings, self._progress.last_event, EVENTS
        direct = [s for s in sources if is_local(s.file.name) or not s.file.size]
        if direct:
            shares = _deal(direct, spark.sparkContext.defaultParallelism)
            tasks = spark.range(len(shares), numPartitions=len(shares))
            frames.append(
                tasks.mapInArrow(
                    partial(ingest_task.open_files, shares, *common), spark_schema(EVENTS)
                )
            )
        if remote := {s.file.name: s for s in sources if not is_local(s.file.name) and s.file.size}:
            for file in (source.file for source in remote.values()):
                if file.size > _HANDED_OVER_BYTES:
                    raise InputError(
                        f"{file.name} is over 2 GB, the most that Spark hands over. Split or zip it."
                    )
            files = (
                spark.read.format("binaryFile")
                .load(list(map(literal, remote)))
                .select("path", "content")
            )
            frames.append(
                files.mapInArrow(
                    partial(ingest_task.take_files, remote, *common), spark_schema(EVENTS)
                )
            )
        return reduce(DataFrame.union, frames)


def _deal(sources: list[Source], cores: int) -> list[list[Source]]:
    """Give large files a task each, largest first, and let small ones share."""
    total = sum(source.file.size for source in sources)
    count = min(len(sources), max(cores, math.ceil(total / _TASK_BYTES)))
    by_size = sorted(sources, key=lambda source: -source.file.size)
    return [by_size[task::count] for task in range(count)]
