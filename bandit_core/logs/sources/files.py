"""Finding the files that make up a log."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from bandit_core.base.errors import InputError
from bandit_core.logs.storage.walk import LogFile, reason_to_pass_over, walk_local

if TYPE_CHECKING:
    from bandit_core.logs.formats.delta_view import View
    from bandit_core.settings import LogSettings


class TableVersion(NamedTuple):
    """One version of a Delta table, with a view of each data file, by the file's name.

    `root` is the table's folder, spelt as in those names.
    """

    id: str
    root: str
    number: int
    views: dict[str, "View"]


class Listing(NamedTuple):
    """The files to read, sorted by name, and the files that are skipped, each with its reason."""

    files: list[LogFile]
    passed_over: dict[str, str]
    table: TableVersion | None = None  # If the files are those of a Delta table.
    companions: Mapping[str, "Listing"] = MappingProxyType({})  # See `Settings.companions`.
    open: Callable[[str], Any] = lambda _: None  # Opens a file; None means open it locally.
    whole: bool = False  # Whether the files take the place of all that were read before.

    def beside(self, companions: Mapping[str, "Listing"]) -> "Listing":
        """Attach the listings of rewards or arm features, and remove their files from the log's."""
        theirs = {file.name for listing in companions.values() for file in listing.files}
        own = [file for file in self.files if file.name not in theirs]
        return self._replace(files=own, companions=companions)

    def with_settings(self, settings: "LogSettings") -> list[tuple["Listing", "LogSettings"]]:
        """Return the listings of the log and of its rewards, if any, each with its settings."""
        rewards = self.companions.get("rewards")
        return [(self, settings), *([(rewards, settings.of_rewards())] if rewards else [])]

    @property
    def all_files(self) -> list[LogFile]:
        return self.files + [file for other in self.companions.values() for file in other.files]

    @property
    def views(self) -> dict[str, "View"]:
        return self.table.views if self.table else {}

    def require_files(self, logs: str) -> None:
        """Raise `InputError` if there is no file to read."""
        if not self.files:
            others = ", ".join(os.path.basename(name) for name in list(self.passed_over)[:5])
            raise InputError(
                f"{logs} holds no log files" + (f", only {others}." if others else ".")
            )


def sort_out(found: Iterable[tuple[str, LogFile]]) -> Listing:
    """Split files into those to read and those to skip, by their paths below the log's folder."""
    files, passed_over = {}, {}
    for below, file in found:
        if "_delta_log" in below.split("/"):
            table = file.name.partition("/_delta_log")[0]
            raise InputError(f"{table} is a Delta table. Give that folder itself as the log.")
        if reason := next(filter(None, map(reason_to_pass_over, below.split("/"))), None):
            passed_over[file.name] = reason
        else:
            files[file.name] = file
    return Listing(sorted(files.values()), passed_over)


def list_local(logs: str | os.PathLike[str], out: str | None = None) -> Listing:
    """List a file, a folder with all below it, or a glob. Files within `out` are left out."""
    return sort_out(outside(walk_local(logs), str(logs), out))


def outside(
    found: Iterable[tuple[str, LogFile]], logs: str, out: str | None
) -> Iterator[tuple[str, LogFile]]:
    """Leave out the output folder, should it lie within the log's."""
    apart = not out or logs.startswith(f"{out}/")
    return (item for item in found if apart or not f"{item[1].name}/".startswith(f"{out}/"))
