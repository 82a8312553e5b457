"""Keeps two runs out of one output folder, by a file lock or a lease. A killed run blocks neither."""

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
"""A lease is renewed at each heartbeat, and has expired once it has missed this many."""
_TRIES = 6


def _busy_error(place: str) -> InputError:
    return InputError(f"Another run is writing to {place}. Wait for it, or use another --out.")


@contextmanager
def file_lock(place: str) -> Iterator[None]:
    """Hold an exclusive lock on a local folder. The kernel releases it when the process ends."""
    try:
        os.makedirs(place, exist_ok=True)
        file = os.open(f"{place}/_lock", os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(f"Cannot write to the folder {place}: {error.strerror}.") from None
    try:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _busy_error(place) from None
        # A run over Spark Connect cannot take the kernel's lock, and holds a lease instead.
        _wait_for_lease_to_expire(MountedFiles(), place)
        MountedFiles().delete(_lease_path(place))
        yield
    finally:
        os.close(file)


def _with_retries(operation: Callable[[], T]) -> T:
    """Retry `operation`, which storage may fail while another run replaces or deletes the file."""
    for _ in range(_TRIES - 1):
        with suppress(InputError, StorageError):
            return operation()
        time.sleep(_BEAT_SECONDS / 10)
    return operation()


def _lease_path(place: str) -> str:
    """Return the lease's file. In a local folder, the name `_lock` belongs to the file lock."""
    return f"{place}/_lease" if is_local(place) else f"{place}/_lock"


def _wait_for_lease_to_expire(storage: Files, place: str) -> None:
    """Return once any lease is released or has expired. Fail if another run is renewing it."""
    read_lease = partial(_with_retries, partial(storage.read, _lease_path(place)))
    # An empty file counts as held: on HDFS it is empty in the middle of each renewal.
    if (found := read_lease()) is not None:
        for _ in range(_SILENT_BEATS):
            time.sleep(_BEAT_SECONDS)
            if (now := read_lease()) is None:
                break
            if now != found:
                raise _busy_error(place)


def _check_and_renew(place: str, owner: str, renewal: str | None, storage: Files) -> bool:
    """Say whether `owner` still holds the lease, and if so write any `renewal` to it."""
    if not (storage.read(_lease_path(place)) or "").startswith(owner):
        return False
    if renewal:
        storage.write(_lease_path(place), renewal)
    return True


def _is_locked(place: str, _: Files) -> bool:
    """Say whether some process holds the folder's file lock."""
    try:
        with open(f"{place}/_lock") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:  # There may be no such file, or no locks on this mount.
        return isinstance(error, BlockingIOError)
    return False


@contextmanager
def lease(storage: Files, place: str) -> Iterator[Callable[[], None]]:
    """Hold a lease on a folder that this process cannot lock, by rewriting a file every two seconds.

    Yields a function to call before each write. It fails if this run stalled for so long that
    another took over.
    """
    path, owner = _lease_path(place), uuid.uuid4().hex
    done, lease_lock = threading.Event(), threading.Lock()

    def check(renewal: str | None = None) -> None:
        still_held = partial(_check_and_renew, place, owner, renewal)
        with lease_lock:
            if not _with_retries(lambda: storage.nearby(still_held)):
                raise _busy_error(place)

    def keep_renewing() -> None:
        while True:
            with suppress(Exception):  # If the lease is lost, the next write's `check` says so.
                check(f"{owner} {time.time()}")
            if done.wait(_BEAT_SECONDS):
                return

    _wait_for_lease_to_expire(storage, place)
    # Of two runs that start together, the one that writes last goes on.
    _with_retries(lambda: storage.write(path, owner))
    time.sleep(_BEAT_SECONDS)
    check()
    heartbeat = threading.Thread(target=keep_renewing, daemon=True)
    heartbeat.start()
    try:
        if is_local(place) and storage.nearby(partial(_is_locked, place)):
            raise _busy_error(place)
        yield check
    finally:
        done.set()
        heartbeat.join()
        with suppress(Exception):  # Spark may be gone; the lease then simply runs out.
            check()
            storage.delete(path)
