"""Running tasks on all cores: in this process, and in helpers once the work proves long.

A helper takes seconds to import the libraries, which is more than all of a small run. So this
process starts on the tasks at once, and a helper takes one only when it is ready.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

_PATIENCE_SECONDS = 1.0


class WorkerPool:
    """Up to `count` processes, which last until `close` or the end of this one, however it ends."""

    def __init__(self, count: int, prepare: Callable[[], None]) -> None:
        self._prepare = prepare
        self._started: list[tuple[ProcessPoolExecutor, Future[None]] | None] = [None] * count
        # Spawned, since a fork would inherit the locks of Arrow's and deltalake's threads.
        self._context = multiprocessing.get_context("spawn")
        self._lifeline = self._context.Pipe(duplex=False)
        self._starting = threading.Lock()

    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return the tasks' results. A task whose helper dies is run again here."""
        waiting = deque(range(len(tasks)))
        taken: dict[int, Future[Any]] = {}
        turn, over = threading.Lock(), threading.Event()

        def lend(slot: int) -> None:
            if (not self._started[slot] and over.wait(_PATIENCE_SECONDS)) or not waiting:
                return
            try:
                helper = self._ready(slot)
                while True:
                    with turn:
                        if not waiting:
                            return
                        taken[waiting[0]] = future = helper.submit(tasks[waiting[0]])
                        waiting.popleft()
                    if isinstance(future.exception(), BrokenProcessPool):
                        raise BrokenProcessPool
            except (BrokenProcessPool, OSError):
                self._started[slot] = None

        for slot in range(min(len(self._started), len(tasks) - 1)):
            threading.Thread(target=lend, args=[slot], daemon=True).start()
        results = {}
        try:
            while True:
                with turn:
                    if not waiting:
                        break
                    number = waiting.popleft()
                results[number] = tasks[number]()
        finally:
            with turn:
                waiting.clear()
            over.set()
        for number, future in taken.items():
            lost = isinstance(future.exception(), BrokenProcessPool)
            results[number] = tasks[number]() if lost else future.result()
        return [results[number] for number in range(len(tasks))]

    def close(self) -> None:
        with self._starting:
            for end in self._lifeline:
                end.close()
        for helper, _ in filter(None, self._started):
            helper.shutdown()

    def _ready(self, slot: int) -> ProcessPoolExecutor:
        with self._starting:
            if not (started := self._started[slot]):
                helper = ProcessPoolExecutor(1, self._context, _attach, (self._lifeline[0],))
                started = self._started[slot] = helper, helper.submit(self._prepare)
        started[1].result()
        return started[0]


def _attach(lifeline: Connection) -> None:
    """Leave signals to the driver, and end as soon as it lets go."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
