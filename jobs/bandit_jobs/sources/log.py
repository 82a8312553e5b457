"""A log of files or a Delta table, as any engine can list it."""

from collections.abc import Generator
from threading import Event

from bandit_core.base.words import counted
from bandit_core.logs.sources.files import Listing
from bandit_core.logs.sources.listing import accompanied, list_place
from bandit_core.logs.storage.files import Files
from bandit_core.logs.storage.walk import LogFile
from bandit_jobs.tables.events import EventsTable

POLL_SECONDS = 5
COPIES = "/_frame/copy-"
"""The path prefix, within an output folder, of the files copied from a static DataFrame."""
Passes = Generator[Listing, None, None]


class Log:
    """The base class of inputs, which itself reads files or a Delta table at `place`.

    Files within `out` are ignored. `warnings` collects messages for the next pass to report.
    """

    def __init__(self, place: str, files: Files, out: str | None = None) -> None:
        self.place, self._files, self._out = place, files, out
        self.warnings: list[str] = []
        self.companions: dict[str, str] = {}  # `Settings.companions`, with catalog names resolved.
        self.files_per_batch: int | None = None

    def listing(self) -> Listing:
        """List the log as it is now, with its rewards and arm features."""
        return self.accompanied(list_place(self.place, self._files, self._out))

    def accompanied(self, listing: Listing) -> Listing:
        """Attach the listings of the rewards and arm features."""
        return accompanied(listing, self.companions, self._files, self._out)

    def passes(self, stop: Event | None = None) -> Passes:
        """Yield a listing for each pass: just one, or with `stop` one per change until it is set."""
        if stop is None:
            yield self.listing()
            return
        seen: list[LogFile] = []
        while not stop.is_set():
            if (listing := self.listing()).all_files != seen:
                seen = listing.all_files
                yield listing
            stop.wait(POLL_SECONDS)

    def deliver(self, listing: Listing, new: list[LogFile], events: EventsTable) -> None:
        """Put the `new` files into `events`, at most `files_per_batch` to a commit."""
        step = self.files_per_batch or max(len(new), 1)
        for start in range(0, len(new), step):
            events.take(new[start : start + step], listing.table)

    def amount(self, files: list[LogFile]) -> str:
        """Describe how much `files` hold, for a progress message."""
        size = sum(file.size for file in files) / 1e6
        return f"{counted(len(files), 'file')} ({size:,.1f} MB)"
