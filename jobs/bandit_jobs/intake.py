"""Bringing `events` in line with the log as it now is: new, changed, renamed and dropped files."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bandit_core.errors import InputError
from bandit_core.logs import audit
from bandit_core.logs.files import Listing, LogFile
from bandit_core.replay.order import END
from bandit_core.settings import Settings
from bandit_jobs.ingest import Ingest
from bandit_jobs.output import Output
from bandit_jobs.sources import reading_of, removed
from bandit_jobs.storage import Storage
from bandit_jobs.stream import stream_files
from bandit_jobs.warm_up import warming_up


@dataclass
class Intake:
    ingest: Ingest
    output: Output
    settings: Settings
    logs: str
    listing: Listing
    warnings: list[str] = field(default_factory=list)

    def run(self, step: Callable[[str], None]) -> list[str] | None:
        """Ingest and audit. Returns the pool of a log that records none."""
        ingest, listing = self.ingest, self.listing
        if stale := ingest.stale(listing.files):
            size = sum(file.size for file in stale) / 1e6
            step(f"Reading {len(stale):,} file{'s' * (len(stale) > 1)} ({size:,.1f} MB)")
            self._read(stale)

        listed = {file.name for file in listing.files}
        unlisted = [
            source
            for name, source in ingest.pending().items()
            if name not in listed and source.file != removed(name)
        ]
        misread = [s.file.name for s in unlisted if s.reading != reading_of(self.settings.log)]
        superseded = self._renamed if listing.table_rows is None else self._rewritten
        ingest.take([removed(name) for name in {*misread, *superseded(listed)}])
        current = [ingest.sources[name].account for name in listed]
        listing.check_rows(sum(account.events + account.rejected for account in current))
        try:
            return self._audit()
        except InputError:
            # Taking a bad file out of the log is one way to mend it.
            if not unlisted:
                raise
            ingest.take([removed(source.file.name) for source in unlisted])
            return self._audit()
        finally:
            if ingest.pending():
                ingest.publish_rejects()

    def _read(self, stale: list[LogFile]) -> None:
        def take(names: set[str]) -> None:
            self.ingest.take(self.ingest.stale([file for file in stale if file.name in names]))

        with warming_up(self.output):
            most = self.settings.replay.files_per_batch
            self.warnings += stream_files(self.output, self.logs, self.listing, most, take)
        # The file source never returns to a file that changed, and skips empty ones.
        self.ingest.take(self.ingest.stale(stale))

    def _renamed(self, listed: set[str]) -> list[str]:
        """Return the sources that are gone, and whose events have come again under a new name."""
        pending = self.ingest.pending()
        arrived = {audit.identity(pending[name].account) for name in listed & pending.keys()}
        return [
            name
            for name, account in self.ingest.accounts().items()
            if account.events and name not in listed and audit.identity(account) in arrived
            if not Storage(self.output.spark).exists(name)
        ]

    def _rewritten(self, listed: set[str]) -> list[str]:
        """Return the files that a Delta table has dropped, other than by retention.

        Retention drops files that are older than all that remains. The rows of any other were
        deleted, or have come again in a new file.
        """
        accounts = self.ingest.accounts()
        oldest = min((accounts[name].first_time for name in listed), default=END)
        return [
            name
            for name, account in accounts.items()
            if name.startswith(f"{self.logs}/") and name not in listed
            if account.last_time >= oldest or (account.rejected and not account.events)
        ]

    def _audit(self) -> list[str] | None:
        # Only the news is judged, so that a long, clean history cannot hide a bad night.
        pending = {name: source.account for name, source in self.ingest.pending().items()}
        audit.check_reject_rate(pending, self.settings.log)
        return audit.common_pool(self.ingest.accounts())
