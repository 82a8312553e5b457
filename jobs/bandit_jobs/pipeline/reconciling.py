"""Deciding, for one pass, which of the versions in `events` count."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from copy import copy
from dataclasses import dataclass

from bandit_core.base.errors import InputError
from bandit_core.logs.reconciliation.copies import hide_copies
from bandit_core.logs.reconciliation.departures import Departures, Losses, Situation
from bandit_core.logs.reconciliation.versions import CountedStore
from bandit_core.logs.sources.files import Listing
from bandit_core.settings import LogSettings
from bandit_jobs.pipeline.ledger import Ledger
from bandit_jobs.sources import delta
from bandit_jobs.sources.log import COPIES
from bandit_jobs.tables.blocks import TableStore
from bandit_jobs.tables.events import EventsTable
from bandit_jobs.tables.output import Output
from bandit_jobs.tables.source_record import Source, parts_of


@dataclass
class Reconciler:
    """Compares what was read since the stored results with what those cover.

    `compare_all` also compares what they cover, which an earlier release may have counted twice.
    """

    events: EventsTable
    output: Output
    listing: Listing
    settings: LogSettings
    compare_all: bool

    def __post_init__(self) -> None:
        current = self.events.current()
        self._present = {current[file] for file in self.listing.all_files if file in current}
        # A second reading of the very same file, as a stalled run appends it, adds nothing.
        usable = self.events.usable().items()
        self._usable = {k: s for k, s in usable if s.retained or current.get(s.file, k) == k}

    def abandoned(self) -> set[str]:
        """Return the versions that left the log after a run had read them, and before any used them."""
        usable = self._usable.items()
        return {key for key, s in usable if not (key in self._present or s.topic or s.retained)}

    def ledger(self, with_abandoned: bool = True) -> Ledger:
        """Return what counts now. Nothing is stored yet."""
        events, present, abandoned = self.events, self._present, self.abandoned()
        usable = self._usable
        if not with_abandoned:
            usable = {key: source for key, source in usable.items() if key not in abandoned}
        # An earlier release that was killed may have replaced a version under its own key.
        settled = {key: s for key, s in events.settled.items() if key not in events.pending}
        sources = {key: copy(source) for key, source in (settled | usable).items()}
        messages = {key: sources.pop(key) for key in list(sources) if sources[key].topic}
        losses = Losses()
        if self.listing.whole:
            self._displace(sources, losses)

        # A pass that died is settled first, as it saw the log, if its files have since moved on.
        unseen = {key for key in sources if key in usable and not sources[key].retained}
        for keys, gone in _passes_up_to(abandoned, [usable[key] for key in sorted(unseen)]):
            unseen -= keys
            known = {key: source for key, source in sources.items() if key not in unseen}
            there = {key for key, source in known.items() if not source.retained} - gone
            then = Situation(there, keys & there, self._exists, self._tables(known), is_final=False)
            self._settle(known, then, losses)
            sources = known | {key: sources[key] for key in unseen}
        for key in usable.keys() & sources.keys():
            sources[key].departed = []

        here = present & sources.keys()
        arrived = {key for key in here if key in usable or sources[key].retained}
        departed = [key for key in sources.keys() - here if not sources[key].retained]
        if arrived or departed or self.compare_all:
            situation = Situation(
                here,
                here if self.compare_all else arrived,
                self._exists,
                self._tables(sources),
                self._undone(sources, departed),
                may_refuse=not self.compare_all,
            )
            self._settle(sources, situation, losses)
        _label(sources)
        return Ledger(sources | _one_of_each_name(messages), events, losses)

    def _settle(self, sources: dict[str, Source], situation: Situation, losses: Losses) -> None:
        if len(sources) < 2 and sources.keys() == set(situation.present):
            for source in sources.values():
                source.include_all()
            return
        store = CountedStore(TableStore(self.output), sources)
        fresh = Departures(store, sources, situation, losses).settle()
        if not self.listing.whole:  # A DataFrame is one source, in however many files it lies.
            there = {key: sources[key] for key in situation.present}
            hide_copies(store, there, fresh, self.settings.rewards.joins)

    def _displace(self, sources: dict[str, Source], losses: Losses) -> None:
        """Remove each earlier version of a log that is given whole."""
        earlier = [k for k, s in sources.items() if s.stats.holds == "events" and s.stats.records]
        for source in (sources.pop(key) for key in earlier if key not in self._present):
            if COPIES not in source.file.name:
                raise InputError(
                    f"A DataFrame or a view is a whole log, and {self.output.place} holds events "
                    f"from {source.name}, which would be lost or count twice. Use a new folder."
                )
            losses.replaced["events"] += source.stats.rows

    def _exists(self, name: str) -> bool:
        return self.output.files.exists(name)

    def _tables(self, sources: dict[str, Source]) -> dict[str, str]:
        """Return the id of the listed Delta table that each version is or was of, if any."""
        return {
            key: own.table.id
            for own, reading in self.listing.with_settings(self.settings)
            if own.table
            for key, source in sources.items()
            if source.table == own.table.id or source.file.name.startswith(f"{own.table.root}/")
            if source.stats.holds == reading.holds
        }

    def _undone(self, sources: dict[str, Source], departed: list[str]) -> set[str]:
        found = set()
        for table in (
            own.table for own, _ in self.listing.with_settings(self.settings) if own.table
        ):
            names = {
                key: sources[key].file.name for key in departed if sources[key].table == table.id
            }
            undone = delta.undone_by_restore(table, self.output.files, names.values())
            found |= {key for key, name in names.items() if name in undone}
        return found


def _passes_up_to(
    abandoned: Collection[str], sources: list[Source]
) -> Iterator[tuple[set[str], set[str]]]:
    """For each pass that read an `abandoned` key, yield the keys read and those gone by its end."""
    passes: defaultdict[tuple[int, str], list[Source]] = defaultdict(list)
    for source in sources:
        passes[source.first_batch, parts_of(source.key).writer].append(source)
    keys: set[str] = set()
    for _, own in sorted(passes.items()):
        keys |= {source.key for source in own}
        if not keys.isdisjoint(abandoned):
            yield keys, {key for source in own for key in source.departed}
            keys = set()


def _one_of_each_name(runs: dict[str, Source]) -> dict[str, Source]:
    """Drop each empty run of messages whose first offset, and so its name, a later run has."""
    ordered = sorted(runs.values(), key=lambda run: (run.file.size, run.batch))
    return {run.key: run for run in {run.file.name: run for run in ordered}.values()}


def _label(sources: dict[str, Source]) -> None:
    """Give a name of its own to each kept version whose name a later one has."""
    versions = Counter(source.file.name for source in sources.values())
    taken: set[str] = set()
    for source in sorted(sources.values(), key=lambda s: (s.retained, -s.batch, s.key)):
        source.label = ""
        if versions[source.file.name] > 1:
            while source.name in taken:
                source.label = f"{source.name} (read in batch {source.batch:06})"
            taken.add(source.name)
