"""Ingesting files into the `events` table.

One commit holds a batch's blocks, its rejects and the statistics of each file, and deletes all that
an earlier version of those files left. The table is thus its own record of what has been read, and
ingesting a file twice is harmless.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from bandit_core.base.packing import unpack
from bandit_core.logs.sources import pieces
from bandit_core.logs.sources.files import TableVersion
from bandit_core.logs.storage.paths import is_local
from bandit_core.logs.storage.walk import LogFile
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.settings import LogSettings
from bandit_jobs.engines.base import Carried, FromFiles, FromTable, one_of
from bandit_jobs.tables.event_rows import rows_of_file, unpack_rejects
from bandit_jobs.tables.output import Output
from bandit_jobs.tables.source_record import Source, reading_of
from bandit_jobs.tables.state import Progress


class EventsTable:
    """The `events` table, and the record of which sources it holds.

    `sources` has every file that was ever read; `taken`, those that this object read.
    """

    def __init__(self, output: Output, settings: LogSettings, progress: Progress) -> None:
        self._output, self._settings, self._progress = output, settings, progress
        self.sources = dict(progress.sources)
        self.taken: list[Source] = []
        self.amended = False  # Whether `sources` has changes that `state` has yet to save.
        self._load_after(progress.batch)

    @property
    def batch(self) -> int:
        """The number of the latest ingest commit."""
        return max((source.batch for source in self.sources.values()), default=0)

    def source_stats(self) -> dict[str, SourceStats]:
        """Return each source's statistics as read, sorted by name."""
        return {name: source.stats for name, source in sorted(self.sources.items())}

    def pending(self) -> dict[str, Source]:
        """Return the sources that changed since the last finished replay."""
        return {name: s for name, s in self.sources.items() if s.batch > self._progress.batch}

    def stale(self, files: list[LogFile]) -> list[LogFile]:
        """Return those of `files` that `events` lacks, or holds in another version or reading."""
        reading = reading_of(self._settings)
        known = {
            source.file
            for source in self.sources.values()
            if source.reading == reading and not source.stats.is_outdated
            if not (self._settings.arm_fields and source.stats.more_on_arms and not source.topic)
        }
        return [file for file in files if file not in known]

    def take(
        self,
        files: list[LogFile],
        table: TableVersion | None = None,
        topic: dict[str, Any] | None = None,
        carried: Carried | None = None,
        settings: LogSettings | None = None,
    ) -> None:
        """Read `files` in tasks, with the log's settings or else `settings`, and commit them."""
        if not files:
            return
        batch, reading = self.batch + 1, reading_of(self._settings)
        sources = {
            file.name: Source(file, batch, reading, table=table.id if table else "", topic=topic)
            for file in files
        }
        for name, source in sources.items():
            if former := self.sources.get(name):
                source.changed_from, source.had_rejects = former.changed_from, former.had_rejects
                source.replaces = former.replaces or bool(former.stats.rows)
        # A killed run's write may still commit. A replacing write conflicts with it or deletes it.
        racing = self._output.engine.outlives_driver
        replaced = [file.name for file in files if racing or file.name in self.sources]
        replacing = f"batch = {batch} OR {one_of('source', replaced)}" if replaced else None
        views = {name: table.views[name] for name in sources} if table else {}
        settings, engine = settings or self._settings, self._output.engine
        read = partial(rows_of_file, sources, views, settings, self._progress.last_event)
        large = [f for f in files if f.size > pieces.LEAST_BYTES and is_local(f.name)]
        total = sum(file.size for file in files)
        cuts = pieces.cut(large, total / engine.parallelism, settings, engine.run) if large else {}
        self._output.events.write(FromFiles(files, read, carried, cuts), replacing)
        self.taken += self._load_after(batch - 1)

    def retain(self, names: list[str]) -> None:
        """Mark sources that their Delta table dropped for their age, and whose events are kept."""
        for name in names:
            self.sources[name].retained = self.amended = True

    def join_runs(self, partition_of: Callable[[str], int | None]) -> None:
        """Merge the records of each Kafka partition's replayed runs. Blocks keep their names.

        Runs with ids stay apart, since repeats are counted by the name on their block.
        """
        firsts: dict[int, Source] = {}
        for name, source in sorted(self.sources.items()):
            settled = source.batch <= self._progress.batch and not source.stats.has_ids
            if not settled or (partition := partition_of(name)) is None:
                continue
            if firsts.setdefault(partition, source) is not source:
                firsts[partition].absorb(self.sources.pop(name))

    def publish_rejects(self) -> None:
        """Replace the rows of `rejects` for the sources that changed since the last replay."""
        rejects = self._output.rejects
        if names := [name for name, source in self.pending().items() if source.had_rejects]:
            chosen = one_of("source", names)
            where = f"kind = 'rejects' AND {chosen} AND batch > {self._progress.batch}"
            rows = FromTable(self._output.events, ["source", "data"], where, unpack_rejects)
            rejects.write(rows, chosen)
        elif not rejects.exists():
            rejects.write(rejects.schema.empty_table())

    def _load_after(self, batch: int) -> list[Source]:
        """Load the records of sources committed after `batch` into `sources`, and return them."""
        rows = self._output.events.rows(["number", "data"], f"kind = 'source' AND batch > {batch}")
        found: dict[str, Source] = {}
        for data in rows.sort_by("number")["data"]:
            source = Source.from_state(unpack(data.as_buffer()))
            if found.setdefault(source.file.name, source) is not source:
                found[source.file.name].add_piece(source)
        self.sources |= found
        return list(found.values())
