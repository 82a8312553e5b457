"""Where compiled kernels and downloaded jars are kept between runs."""

import os
import stat
import tempfile
from functools import cache
from pathlib import Path


@cache
def cache_folder() -> Path:
    """Return the first writable folder of: $BANDIT_REPLAY_CACHE, the user's cache, a temporary one.

    Executors often have a read-only install and no home, hence the last resort.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in (os.environ.get("BANDIT_REPLAY_CACHE"), os.path.join(home, "bandit-replay")):
        if folder and _writable(Path(folder)):
            return Path(folder).absolute()
    shared = Path(tempfile.gettempdir()) / f"bandit-replay-{os.getuid()}"
    # Code is loaded from the cache, so a folder that someone else could fill will not do.
    if _writable(shared) and _private(shared):
        return shared
    return Path(tempfile.mkdtemp(prefix="bandit-replay-"))


def _writable(folder: Path) -> bool:
    """Create `folder` if need be, and return whether a file can be written in it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private(folder: Path) -> bool:
    """Return whether `folder` is a real directory that only this user can write to."""
    status = folder.lstat()
    return (
        stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o22
    )
