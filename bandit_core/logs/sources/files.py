"""Finding the files that make up a log."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

from bandit_core.base.errors import InputError
from bandit_core.logs.sources.managed_folders import uncommitted_files
from bandit_core.logs.storage.files import Files, MountedFiles
from bandit_core.logs.storage.walk import LogFile, reason_to_skip_path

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


def list_files(place: str, storage: Files, out: str | None = None) -> Listing:
    """List a file, a folder with all below it, or a glob. Files within `out` are left out."""
    found = list(_outside(storage.walk(place), place, out))
    for below, file in found:
        if "_delta_log" in below.split("/"):
            table = file.name.partition("/_delta_log")[0]
            raise InputError(f"{table} is a Delta table. Give that folder itself as the log.")
    uncommitted = uncommitted_files(place, found, storage)
    files, passed_over = {}, {}
    for below, file in found:
        if reason := reason_to_skip_path(below):
            passed_over[file.name] = reason
        elif file.name in uncommitted:
            passed_over[file.name] = "not in _spark_metadata"
        else:
            files[file.name] = file
    return Listing(sorted(files.values()), passed_over)


def list_local(logs: str | os.PathLike[str], out: str | None = None) -> Listing:
    """Call `list_files` on a path of this machine."""
    return list_files(os.fspath(logs), MountedFiles(), out)


def _outside(
    found: Iterable[tuple[str, LogFile]], logs: str, out: str | None
) -> Iterator[tuple[str, LogFile]]:
    """Leave out the output folder, should it lie within the log's."""
    apart = not out or logs.startswith(f"{out}/")
    return (item for item in found if apart or not f"{item[1].name}/".startswith(f"{out}/"))
