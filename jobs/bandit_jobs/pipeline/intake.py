"""Bringing `events` in line with the log as it now is: new, changed, renamed and dropped files."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bandit_core.base.errors import InputError
from bandit_core.evaluation import steps
from bandit_core.logs.sources.files import Listing
from bandit_core.logs.storage.walk import LogFile
from bandit_core.settings import Settings
from bandit_jobs.pipeline.retention import Departures
from bandit_jobs.sources.log import COPIES, Log
from bandit_jobs.tables.events import EventsTable
from bandit_jobs.tables.output import Output
from bandit_jobs.tables.source_record import Source, reading_of, removed


@dataclass
class Intake:
    events: EventsTable
    output: Output
    settings: Settings
    log: Log
    listing: Listing
    warnings: list[str] = field(default_factory=list)

    def run(self, step: Callable[[str], None]) -> None:
        """Take in what changed, and fail unless the log can then be replayed."""
        events, listing = self.events, self.listing
        if stale := events.stale(listing.files):
            step(f"Reading {self.log.amount(stale)}")
            if listing.whole:
                events.take(stale + self._displaced())
            else:
                self.log.deliver(listing, stale, self.settings.replay.files_per_batch, events)
        logs = listing.with_settings(self.settings.log)
        for rewards, reading in logs[1:]:
            if stale := events.stale(rewards.files):
                step(f"Reading the rewards in {Log.amount(self.log, stale)}")
                events.take(stale, rewards.table, settings=reading)

        listed = {file.name for file in listing.all_files}
        misread = [
            s.file.name for s in self._unlisted() if s.reading != reading_of(self.settings.log)
        ]
        superseded = self._renamed(listed)
        for table in (own.table for own, _ in logs if own.table):
            dropped, warnings = Departures(table, events, self.output).settle()
            superseded += dropped
            self.warnings += warnings
        events.take([removed(name) for name in {*misread, *superseded}])
        try:
            self._admit()
        except InputError:
            if not self.withdraw_unlisted():
                raise
        finally:
            if events.pending():
                events.publish_rejects()

    def withdraw_unlisted(self) -> bool:
        """Taking a bad file out of the log is one way to mend it. Says whether any had been."""
        if unlisted := self._unlisted():
            self.events.take([removed(source.file.name) for source in unlisted])
            self.events.publish_rejects()
            self._admit()
        return bool(unlisted)

    def _displaced(self) -> list[LogFile]:
        """Return the removal of each earlier version of a log that is given whole."""
        held = [
            name
            for name, source in self.events.sources.items()
            if source.stats.holds == "events" and source.file != removed(name)
        ]
        if others := [name for name in held if COPIES not in name]:
            raise InputError(
                f"{self.log.place} is a whole log, and {self.output.place} holds events from "
                f"{others[0]}, which would be lost or count twice. Use a new folder."
            )
        return list(map(removed, held))

    def _unlisted(self) -> list[Source]:
        """Return the sources that have left the log before any run could use them."""
        listed = {file.name for file in self.listing.all_files}
        pending = self.events.pending().items()
        return [
            source
            for name, source in pending
            if name not in listed and source.file != removed(name)
        ]

    def _renamed(self, listed: set[str]) -> list[str]:
        """Return the sources that are gone, and whose events have come again under a new name."""
        pending = self.events.pending()
        arrived = [pending[name] for name in listed & pending.keys()]
        events, files = {s.stats.identity for s in arrived}, {s.file[1:] for s in arrived}
        return [
            name
            for name, source in self.events.sources.items()
            if source.stats.rows and name not in listed and not source.topic
            # What an earlier release misread has other events now, but the same size and time.
            if source.stats.identity in events
            or (source.stats.is_outdated and source.file[1:] in files)
            if not self.output.files.exists(name)
        ]

    def _admit(self) -> None:
        news = {name: source.stats for name, source in self.events.pending().items()}
        steps.admit(self.log.place, self.events.source_stats(), news, self.settings)
