"""Finding the files that make up a log."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bandit_core.errors import InputError

_NOTES = re.compile(
    r"(readme|licen[cs]e|notice|changelog)\b|.*\.(md|toml|pdf|html)$", re.IGNORECASE
)
_TEMPORARY = re.compile(
    r"~\$|.*(~|\._COPYING_|\.(tmp|temp|part|partial|filepart|crdownload|inprogress|swp|bak|crc))$",
    re.IGNORECASE,
)


class LogFile(NamedTuple):
    """A file, by absolute path or URI. Its size and time of change tell one version from another."""

    name: str
    size: int
    modified: int


class Listing(NamedTuple):
    """The files to read, sorted by name, and the reason for each that is passed over."""

    files: list[LogFile]
    passed_over: dict[str, str]

    def require_files(self, logs: str) -> None:
        if not self.files:
            others = ", ".join(os.path.basename(name) for name in list(self.passed_over)[:5])
            raise InputError(
                f"{logs} holds no log files" + (f", only {others}." if others else ".")
            )


def reason_to_pass_over(name: str) -> str | None:
    """Say why a file or folder of this name is not part of a log."""
    if name.startswith((".", "_")) and "=" not in name:
        return "hidden"
    if _TEMPORARY.match(name):
        return "temporary"
    return "not a log" if _NOTES.match(name) or name in ("Thumbs.db", "desktop.ini") else None


def sort_out(found: Iterable[tuple[str, LogFile]]) -> Listing:
    """Make a listing of files, each given with its path below the place that the user named."""
    files, passed_over = {}, {}
    for below, file in found:
        if reason := next(filter(None, map(reason_to_pass_over, below.split("/"))), None):
            passed_over[file.name] = reason
        else:
            files[file.name] = file
    return Listing(sorted(files.values()), passed_over)


def list_local(logs: str | os.PathLike[str]) -> Listing:
    """List a file, a folder with all below it, or a glob."""
    path = os.path.abspath(os.path.expanduser(logs))
    if os.path.exists(path):
        return sort_out(_walk(path, "", ()))
    if not (matches := glob.glob(path, recursive=True)):
        raise InputError(
            f"{logs} does not exist" + (" or matches nothing." if "*" in path else ".")
        )
    return sort_out(item for match in matches for item in _walk(match, os.path.basename(match), ()))


def _walk(path: str, below: str, parents: tuple[str, ...]) -> Iterator[tuple[str, LogFile]]:
    try:
        if not os.path.isdir(path) or reason_to_pass_over(os.path.basename(below)):
            status = os.stat(path)
            yield below, LogFile(path, status.st_size, status.st_mtime_ns)
        elif (real := os.path.realpath(path)) not in parents:
            for name in sorted(os.listdir(path)):
                yield from _walk(os.path.join(path, name), f"{below}/{name}", (*parents, real))
    except FileNotFoundError:
        return  # Removed while the folder was being listed.
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
