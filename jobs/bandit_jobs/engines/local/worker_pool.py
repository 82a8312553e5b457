"""Runs tasks on all cores: in this process, and also in worker processes once the work is long.

A worker takes seconds to import the libraries, which is more than all of a small run. So this
process starts on the tasks at once, and a worker takes one only when it is ready.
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

_START_DELAY_SECONDS = 1.0
"""A worker is started only if tasks are still waiting after this long."""


class WorkerPool:
    """Up to `count` worker processes, each of which calls `prepare` before its first task.

    They end at `close`, or when this process ends, even by kill -9.
    """

    def __init__(self, count: int, prepare: Callable[[], None]) -> None:
        self._prepare = prepare
        # For each slot, a worker and the future of its call to `prepare`.
        self._workers: list[tuple[ProcessPoolExecutor, Future[None]] | None] = [None] * count
        # Spawned, since a fork would inherit the locks of Arrow's and deltalake's threads.
        self._context = multiprocessing.get_context("spawn")
        # Nothing is sent through this pipe. Workers exit when its writing end closes.
        self._exit_pipe = self._context.Pipe(duplex=False)
        self._start_lock = threading.Lock()

    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return the tasks' results, in order. A task whose worker dies is run again here."""
        waiting = deque(range(len(tasks)))
        submitted: dict[int, Future[Any]] = {}
        queue_lock, finished = threading.Lock(), threading.Event()

        def feed_worker(slot: int) -> None:
            """Give waiting tasks to one worker, one at a time, until none is left or it dies."""
            if not self._workers[slot] and finished.wait(_START_DELAY_SECONDS):
                return
            if not waiting:
                return
            try:
                worker = self._ready_worker(slot)
                while True:
                    with queue_lock:
                        if not waiting:
                            return
                        submitted[waiting[0]] = future = worker.submit(tasks[waiting[0]])
                        waiting.popleft()
                    if isinstance(future.exception(), BrokenProcessPool):
                        raise BrokenProcessPool
            except (BrokenProcessPool, OSError):
                self._workers[slot] = None

        for slot in range(min(len(self._workers), len(tasks) - 1)):
            threading.Thread(target=feed_worker, args=[slot], daemon=True).start()
        results = {}
        try:
            while True:
                with queue_lock:
                    if not waiting:
                        break
                    number = waiting.popleft()
                results[number] = tasks[number]()
        finally:
            with queue_lock:
                waiting.clear()
            finished.set()
        for number, future in submitted.items():
            worker_died = isinstance(future.exception(), BrokenProcessPool)
            results[number] = tasks[number]() if worker_died else future.result()
        return [results[number] for number in range(len(tasks))]

    def close(self) -> None:
        """End the workers, and wait until they are gone."""
        with self._start_lock:
            for end in self._exit_pipe:
                end.close()
        for worker, _ in filter(None, self._workers):
            worker.shutdown()

    def _ready_worker(self, slot: int) -> ProcessPoolExecutor:
        """Return the worker in `slot` once it is prepared, starting one if there is none."""
        with self._start_lock:
            if not (started := self._workers[slot]):
                worker = ProcessPoolExecutor(1, self._context, _init_worker, (self._exit_pipe[0],))
                started = self._workers[slot] = worker, worker.submit(self._prepare)
        worker, prepared = started
        prepared.result()
        return worker


def _init_worker(exit_pipe: Connection) -> None:
    """Ignore signals, which the driver handles, and exit when the driver's end of the pipe closes."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)

    def exit_with_driver() -> None:
        exit_pipe.poll(None)
        os._exit(0)

    threading.Thread(target=exit_with_driver, daemon=True).start()
