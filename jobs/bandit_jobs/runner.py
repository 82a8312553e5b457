"""The life of `bandit-replay run`: locks, Spark, signals, and passes of the job."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType

from bandit_core.errors import InputError
from bandit_core.logs.files import Listing, LogFile, list_local
from bandit_core.settings import Settings
from bandit_jobs import display
from bandit_jobs.job import Job, Report
from bandit_jobs.lock import file_lock, lease
from bandit_jobs.session import start_spark
from bandit_jobs.storage import Storage, is_local, normalise

_POLL_SECONDS = 5


def run(logs: str, out: str, settings: Settings, follow: bool = False) -> Report | None:
    """Make one pass, or with `follow` one whenever the log changes. Returns the last report."""
    started, logs, out = time.time(), normalise(logs), normalise(out)
    if logs == out:
        raise InputError("--out must be another folder than the log's.")
    stop = threading.Event()

    def on_signal(number: int, _: FrameType | None) -> None:
        if not follow or stop.is_set():
            raise SystemExit(128 + number)
        stop.set()

    with ExitStack() as held:
        for number in (signal.SIGTERM, signal.SIGINT):
            held.callback(signal.signal, number, signal.signal(number, on_signal))
        # Say what is wrong before Spark keeps the user waiting.
        if is_local(logs) and not os.path.isdir(f"{logs}/_delta_log"):
            listing = list_local(logs, out)
            if not follow and is_local(out) and not os.path.exists(f"{out}/state"):
                listing.require_files(logs)
        if is_local(out):
            held.enter_context(file_lock(out))
        steps = held.enter_context(display.Steps())
        steps.begin("Starting Spark")
        spark = start_spark()
        check: Callable[[], None] = lambda: None  # noqa: E731
        if not is_local(out):
            check = held.enter_context(lease(Storage(spark), out))

        def step(name: str) -> None:
            check()
            steps.begin(name)

        job = Job(spark, logs, out, settings, step)

        def one_pass(listing: Listing | None, started: float) -> Report:
            try:
                report = job.run(listing, started)
            finally:
                steps.end()
            display.show_report(report, settings, out)
            return report

        if not follow:
            return one_pass(None, started)
        steps.end()
        return _follow(job, one_pass, stop)


def _follow(
    job: Job, one_pass: Callable[[Listing, float], Report], stop: threading.Event
) -> Report | None:
    """A signal lets the current pass finish. A bad file is reported, and may then be mended."""
    seen: list[LogFile] = []
    report = None
    while not stop.is_set():
        listing = job.listing()
        if listing.files != seen:
            seen = listing.files
            try:
                report = one_pass(listing, time.time())
            except InputError as error:
                if report is None and any(file.size for file in seen):
                    raise
                display.show_error(error)
            except Exception:
                if not stop.is_set():  # A signal to the whole process group ends Spark too.
                    raise
        stop.wait(_POLL_SECONDS)
    return report
