"""Work that a pass will need, done early on the cores that starting a stream leaves idle."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from threading import Thread

from bandit_core.draws import key_of
from bandit_jobs.output import Output


@contextmanager
def warming_up(output: Output) -> Iterator[None]:
    """Start a Python worker on each core, and have Delta list the tables that will be replaced."""
    # A daemon, so that a signal need not wait for it.
    thread = Thread(target=_warm_up, args=[output], daemon=True)
    thread.start()
    yield
    thread.join()


def _warm_up(output: Output) -> None:
    context = output.spark.sparkContext
    cores = context.defaultParallelism
    with suppress(Exception):  # The real work meets any failure again, and reports it.
        context.parallelize(range(cores), cores).map(_prepare_worker).collect()
        for table in (output.summary, output.comparisons, output.state):
            if table.exists():
                table.read().inputFiles()
        _start_numba()


def _prepare_worker(_: int) -> None:
    for module in ("pandas", "bandit_jobs.ingest_task", "bandit_core.replay.engine"):
        import_module(module)
    _start_numba()
    # Spark collects garbage after each task, which takes 0.1 s if it must walk these libraries.
    if not gc.get_freeze_count():
        gc.freeze()


def _start_numba() -> None:
    key_of(0, 0)  # Numba sets itself up at the first call of any kernel.
