"""Telling a Delta table's retention, after which events stay, from its corrections."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial

from bandit_core.events.order import BEGINNING, BLOCK, REWARDS, BlockRef, overlapping
from bandit_core.events.store import Stored, Task
from bandit_core.logs.sources.files import TableVersion
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_jobs.sources import delta
from bandit_jobs.tables.blocks import TableStore
from bandit_jobs.tables.events import EventsTable
from bandit_jobs.tables.output import Output

_LATE_SHARE = 0.25
"""Retention may leave late events behind, up to this share of what it took."""
_REFILL_SHARE = 0.75
"""A retained span is written anew once this share of its events has come again."""


@dataclass
class Departures:
    """The stored files of `table` that are not in its present version."""

    table: TableVersion
    events: EventsTable
    output: Output

    def settle(self) -> tuple[list[str], list[str]]:
        """Mark the files that retention took. Returns the others, and warnings of lost events."""
        table, sources = self.table, self.events.sources
        source_stats = self._source_stats
        gone = [
            name
            for name, source in sources.items()
            if source.table == table.id or name.startswith(f"{table.root}/")
            if name not in table.views and source.stats.records
        ]
        fresh = [name for name in gone if not sources[name].retained]
        rewritten = self._rewritten(fresh)
        aged = self._aged([name for name in fresh if name not in rewritten])
        refilled = self._refilled([name for name in gone if sources[name].retained])
        self.events.retain(aged)
        dropped = [name for name in fresh if name not in aged] + refilled
        # Files that moved with the table come again as they were, and need no word.
        lost = [
            source_stats[name] for name in dropped if source_stats[name].identity not in self._held
        ]
        if not (count := sum(stats.rows for stats in lost)):
            return dropped, []
        return dropped, [
            f"The table has rewritten or deleted {len(lost):,} file{'s' * (len(lost) > 1)} with "
            f"{count:,} stored events. Of those events, only the ones still in the table count."
        ]

    def _rewritten(self, names: list[str]) -> set[str]:
        """Return the files whose rows may live on in another."""
        source_stats, arrived = self._source_stats, self._arrived
        names = [name for name in names if source_stats[name].rows]
        same = {name for name in names if source_stats[name].identity in self._held}
        others = [name for name in names if name not in same]
        heirs = delta.heirs(self.table, self.output.files, others)
        return same | {
            name
            for name in others
            if any(
                _meet(source_stats[name], source_stats[heir]) for heir in heirs.get(name, arrived)
            )
        }

    def _aged(self, names: list[str]) -> list[str]:
        """Return the most files, oldest first, such that the table has little left of their time."""
        source_stats = self._source_stats
        names = sorted(
            (n for n in names if source_stats[n].rows), key=lambda n: source_stats[n].last_time
        )
        taken = sum(source_stats[name].rows for name in names)
        while names:
            last = source_stats[names[-1]]
            if not self._reaches(self.table.views, BEGINNING, last.last_time, taken * _LATE_SHARE):
                break
            taken -= source_stats[names.pop()].rows
        return names

    def _refilled(self, retained: list[str]) -> list[str]:
        """Return the retained files whose time new files of the table cover again."""
        source_stats, arrived = self._source_stats, self._arrived

        def is_refilled(old: SourceStats) -> bool:
            if not (near := [name for name in arrived if _meet(old, source_stats[name])]):
                return False
            before = self._count(retained, old.first_time, old.last_time)
            return self._reaches(near, old.first_time, old.last_time, before * _REFILL_SHARE)

        return [name for name in retained if is_refilled(source_stats[name])]

    def _reaches(self, names: Iterable[str], first: int, last: int, least: float) -> bool:
        """Whether the files have `least` events from `first` to `last`. Reads blocks only in doubt."""
        refs = self._refs(names, first, last)
        if sum(ref.events for ref in refs) < least:
            return False
        within = sum(r.events for r in refs if first <= r.first_time and r.last_time <= last)
        return within >= least or self._count(names, first, last) >= least

    def _count(self, names: Iterable[str], first: int, last: int) -> int:
        refs = self._refs(names, first, last)
        partly = [ref for ref in refs if ref.first_time < first or ref.last_time > last]
        tasks = [Task(partly, partial(_events_between, first, last))] if partly else []
        whole = sum(ref.events for ref in refs) - sum(ref.events for ref in partly)
        return whole + sum(TableStore(self.output).run(tasks))

    def _refs(self, names: Iterable[str], first: int, last: int) -> list[BlockRef]:
        chosen = set(names)
        return [ref for ref in overlapping(self._blocks, first, last + 1) if ref.source in chosen]

    @cached_property
    def _source_stats(self) -> dict[str, SourceStats]:
        return self.events.source_stats()

    @cached_property
    def _held(self) -> set[tuple[int, ...]]:
        """The identities of the table's files."""
        return {self._source_stats[name].identity for name in self.table.views}

    @cached_property
    def _arrived(self) -> set[str]:
        """The table's files that no replay has seen."""
        return self.table.views.keys() & self.events.pending().keys()

    @cached_property
    def _blocks(self) -> list[BlockRef]:
        return TableStore(self.output).blocks_from(BEGINNING, (BLOCK, REWARDS))


def _meet(one: SourceStats, other: SourceStats) -> bool:
    return one.first_time <= other.last_time and other.first_time <= one.last_time


def _events_between(first: int, last: int, blocks: Stored) -> int:
    return sum(int(((first <= block.time) & (block.time <= last)).sum()) for _, block in blocks)
