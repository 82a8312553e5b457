"""Keeping two runs out of one output folder, in a way that a killed run cannot block."""

import fcntl
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from bandit_core.base.errors import InputError, StorageError
from bandit_core.logs.storage.files import Files, MountedFiles
from bandit_core.logs.storage.paths import is_local

T = TypeVar("T")

_BEAT_SECONDS = 2.0
_SILENT_BEATS = 8
_TRIES = 6


def _busy(place: str) -> InputError:
    return InputError(f"Another run is writing to {place}. Wait for it, or use another --out.")


@contextmanager
def file_lock(place: str) -> Iterator[None]:
    """Lock a local folder. The kernel lets go when the process ends, however it ends."""
    try:
        os.makedirs(place, exist_ok=True)
        file = os.open(f"{place}/_lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(f"Cannot write to the folder {place}: {error.strerror}.") from None
    try:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _busy(place) from None
        _outlast(MountedFiles(), place)  # A run over Spark Connect cannot hold the kernel's lock.
        MountedFiles().delete(_lease_of(place))
        yield
    finally:
        os.close(file)


def _patiently(use: Callable[[], T]) -> T:
    """Try again, since storage fails a call on a file that another run is replacing or deleting."""
    for _ in range(_TRIES - 1):
        with suppress(InputError, StorageError):
            return use()
        time.sleep(_BEAT_SECONDS / 10)
    return use()


def _lease_of(place: str) -> str:
    return f"{place}/_lease" if is_local(place) else f"{place}/_lock"


def _outlast(storage: Files, place: str) -> None:
    """Fail if a lease is being renewed. One that stays the same for eight beats is a dead run's."""
    look = partial(_patiently, partial(storage.read, _lease_of(place)))
    # An empty file counts as held: on HDFS it is empty in the middle of each beat.
    if (found := look()) is not None:
        for _ in range(_SILENT_BEATS):
            time.sleep(_BEAT_SECONDS)
            if (now := look()) is None:
                break
            if now != found:
                raise _busy(place)


def _holds(place: str, owner: str, renewal: str | None, storage: Files) -> bool:
    """Say whether the folder is still `owner`'s, and if so write any `renewal`."""
    if not (storage.read(_lease_of(place)) or "").startswith(owner):
        return False
    if renewal:
        storage.write(_lease_of(place), renewal)
    return True


def _is_locked(place: str, _: Files) -> bool:
    try:
        with open(f"{place}/_lock") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # There may be no such file, or no locks on this mount.
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def lease(storage: Files, place: str) -> Iterator[Callable[[], None]]:
    """Hold a folder that this process cannot lock, by rewriting a file every two seconds.

    The result is a check to make before writing: it fails if this run stalled for so long that
    another took over.
    """
    path, owner = _lease_of(place), uuid.uuid4().hex
    done, turn = threading.Event(), threading.Lock()

    def check(renewal: str | None = None) -> None:
        with turn:
            if not _patiently(lambda: storage.nearby(partial(_holds, place, owner, renewal))):
                raise _busy(place)

    def beat() -> None:
        while True:
            with suppress(Exception):  # One missed beat is no harm, and `check` sees to more.
                check(f"{owner} {time.time()}")
            if done.wait(_BEAT_SECONDS):
                return

    _outlast(storage, place)
    # Of two runs that start together, the one that writes last goes on.
    _patiently(lambda: storage.write(path, owner))
    time.sleep(_BEAT_SECONDS)
    check()
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        if is_local(place) and storage.nearby(partial(_is_locked, place)):
            raise _busy(place)
        yield check
    finally:
        done.set()
        heart.join()
        with suppress(Exception):  # Spark may be gone; the lease then simply runs out.
            check()
            storage.delete(path)
