"""Warming up a new Python process before its first task."""

import gc
from importlib import import_module


def prepare_worker() -> None:
    """Import the libraries that tasks use, and initialise Numba."""
    for module in ("pandas", "bandit_core.logs.reader", "bandit_core.replay.advance"):
        import_module(module)
    start_numba()
    # Spark collects garbage after each task, which takes 0.1 s if it must walk these libraries.
    if not gc.get_freeze_count():
        gc.freeze()


def start_numba() -> None:
    """Initialise Numba now, so that no task has to wait for it."""
    from bandit_core.base.draws import key_of

    key_of(0, 0)  # Numba sets itself up at the first call of any kernel.
