import os
import signal
import time
from contextlib import closing
from functools import partial

import psutil
import pytest

from bandit_core import InputError
from bandit_jobs.engines.local import worker_pool

DEADLINE_SECONDS = 60


def wait_until(condition):
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {condition}"
        time.sleep(0.01)


def meet(folder, driver, then=None):
    """Stay until the driver and a worker each have a task. Only the worker then calls `then`."""
    own, other = ("driver", "worker") if os.getpid() == driver else ("worker", "driver")
    (folder / own).touch()
    wait_until((folder / other).exists)
    if then and own == "worker":
        then()
    return os.getpid()


def two_tasks(folder, then=None):
    folder.mkdir(exist_ok=True)
    return [partial(meet, folder, os.getpid(), then)] * 2


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def complain():
    raise InputError("a bad file")


@pytest.fixture(autouse=True)
def alarm():
    """Fail a test in which the pool itself hangs."""
    former = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the pool hangs"))
    signal.alarm(2 * DEADLINE_SECONDS)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, former)


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(worker_pool, "_START_DELAY_SECONDS", 0)
    with closing(worker_pool.WorkerPool(1, os.getpid)) as started:
        yield started


def test_long_work_is_shared_and_workers_end_with_the_engine(pool, tmp_path):
    processes = pool.run(two_tasks(tmp_path))
    assert os.getpid() in processes
    (worker,) = set(processes) - {os.getpid()}
    pool.close()
    assert not psutil.pid_exists(worker)


def test_the_task_of_a_killed_worker_is_run_again_and_the_worker_is_replaced(pool, tmp_path):
    assert pool.run(two_tasks(tmp_path / "first", die)) == [os.getpid()] * 2
    wait_until(lambda: pool._workers == [None])  # Another thread notes the death.
    assert len(set(pool.run(two_tasks(tmp_path / "second")))) == 2


def test_an_error_in_a_worker_reaches_the_caller(pool, tmp_path):
    with pytest.raises(InputError, match=r"^a bad file$"):
        pool.run(two_tasks(tmp_path, complain))


def test_work_that_ends_within_the_delay_starts_no_process(monkeypatch):
    monkeypatch.setattr(worker_pool, "_START_DELAY_SECONDS", 3600)
    before = set(psutil.Process().children())
    with closing(worker_pool.WorkerPool(3, os.getpid)) as pool:
        assert pool.run([partial(pow, 2, power) for power in range(5)]) == [1, 2, 4, 8, 16]
        assert set(psutil.Process().children()) == before
