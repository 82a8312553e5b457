"""Walking a local folder or glob, and telling which names are no part of a log."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from bandit_core.base.errors import InputError
from bandit_core.logs.storage.read_errors import cannot_read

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


def reason_to_pass_over(name: str) -> str | None:
    """Say why a file or folder of this name is not part of a log."""
    if name.startswith((".", "_")) and "=" not in name:
        return "hidden"
    if _TEMPORARY.match(name):
        return "temporary"
    return "not a log" if _NOTES.match(name) or name in ("Thumbs.db", "desktop.ini") else None


def walk_local(logs: str | os.PathLike[str]) -> Iterable[tuple[str, LogFile]]:
    """Yield what `sort_out` takes."""
    path = os.path.abspath(os.path.expanduser(logs))
    if os.path.exists(path):
        return _walk(path, "", ())
    if not (matches := glob.glob(path, recursive=True)):
        raise InputError(
            f"{logs} does not exist" + (" or matches nothing." if "*" in path else ".")
        )
    # A match answers for the names below the glob's fixed start, so that `*/*` skips `_temporary`.
    fixed = re.split(r"[*?\[]", path)[0].rindex("/")
    return (item for match in matches for item in _walk(match, match[fixed:], ()))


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
        raise cannot_read(path, error) from None
