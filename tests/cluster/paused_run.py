"""The real command line, made to pause at chosen points so that a test can kill it there.

Usage: PAUSE_AT="task state" python paused_run.py run LOGS --out DIR ...

A point is a table's name, for the moment before its commit, or `task`, for the first task of the
replay that runs outside the driver. The process that gets there writes its id to `paused-at-POINT`
in the current folder, and waits to be killed.

With NO_HARD_LINKS set, folders behave like a mount without them, where Spark writes the tables.
"""

import errno
import os
import sys
import time
from functools import partial
from pathlib import Path

from bandit_jobs.cli import main
from bandit_jobs.launch.progress import Steps

DEADLINE_SECONDS = 300


def pause(marker):
    draft = marker.with_suffix(".draft")
    draft.write_text(str(os.getpid()))
    draft.replace(marker)
    time.sleep(DEADLINE_SECONDS)
    os._exit(1)


def pausing_task(task, folder, driver):
    """Run `task`, unless this is the first worker to get one, which pauses instead."""
    claimed = folder / f"task-claimed-{driver}"
    if os.getpid() == driver:
        # The local driver works too, and must leave a task for the worker that is starting.
        deadline = time.monotonic() + DEADLINE_SECONDS
        while not claimed.exists():
            assert time.monotonic() < deadline, "no worker took a task"
            time.sleep(0.05)
        return task()
    try:
        claimed.touch(exist_ok=False)
    except FileExistsError:
        return task()
    return pause(folder / "paused-at-task")


def pause_in_a_task(engine_class, fewest_tasks):
    run, begin = engine_class.run, Steps.begin

    def run_with_a_pause(engine, tasks):
        if len(tasks) >= fewest_tasks:
            tasks = [partial(pausing_task, task, Path.cwd(), os.getpid()) for task in tasks]
        return run(engine, tasks)

    def begin_and_watch(steps, name):
        if name.startswith("Replaying"):
            engine_class.run = run_with_a_pause
        begin(steps, name)

    Steps.begin = begin_and_watch


def pause_before_commits(engine_class, names):
    """A table checks the lease last of all before it commits, so the pause takes that place."""
    table = engine_class.table

    def table_with_a_pause(engine, spec):
        if (name := Path(spec.place).name) in names:
            spec = spec._replace(check_lease=partial(pause, Path.cwd() / f"paused-at-{name}"))
        return table(engine, spec)

    engine_class.table = table_with_a_pause


def refuse_link(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


if __name__ == "__main__":
    # Spark's workers must import `pausing_task`, which they cannot do from `__main__`.
    import paused_run

    search_path = [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, search_path))
    points, is_local = os.environ["PAUSE_AT"].split(), "local" in sys.argv
    if is_local:
        from bandit_jobs.engines.local.engine import LocalEngine as Engine
    else:
        from bandit_jobs.engines.spark.engine import SparkEngine as Engine
    if "task" in points:
        paused_run.pause_in_a_task(Engine, fewest_tasks=2 if is_local else 1)
    pause_before_commits(Engine, points)
    if "NO_HARD_LINKS" in os.environ:
        os.link = refuse_link
    main()
