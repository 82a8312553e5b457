import os
import signal
import time
from contextlib import closing
from functools import partial

import psutil
import pytest

from bandit_core import InputError
from bandit_jobs.engines.local import worker_pool


def meet(folder, driver, then=None):
    """Stay until a helper has a task too. Only a helper does `then`."""
    if os.getpid() != driver:
        (folder / "helper").write_text(str(os.getpid()))
        if then:
            then()
    while not (folder / "helper").exists():
        time.sleep(0.01)
    return os.getpid()


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def complain():
    raise InputError("a bad file")


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(worker_pool, "_PATIENCE_SECONDS", 0)
    with closing(worker_pool.WorkerPool(1, os.getpid)) as started:
        yield started


def test_long_work_is_shared_and_helpers_end_with_the_engine(pool, tmp_path):
    here, there = pool.run([partial(meet, tmp_path, os.getpid())] * 2)
    assert here == os.getpid() != there
    pool.close()
    assert not psutil.pid_exists(there)


def test_the_task_of_a_killed_helper_is_run_again_and_its_place_is_filled(pool, tmp_path):
    assert pool.run([partial(meet, tmp_path, os.getpid(), die)] * 2) == [os.getpid()] * 2
    (tmp_path / "helper").unlink()
    assert len(set(pool.run([partial(meet, tmp_path, os.getpid())] * 2))) == 2


def test_an_error_in_a_helper_reaches_the_caller(pool, tmp_path):
    with pytest.raises(InputError, match=r"^a bad file$"):
        pool.run([partial(meet, tmp_path, os.getpid(), complain)] * 2)


def test_short_work_starts_no_process():
    before = set(psutil.Process().children())
    with closing(worker_pool.WorkerPool(3, os.getpid)) as pool:
        assert pool.run([partial(pow, 2, power) for power in range(5)]) == [1, 2, 4, 8, 16]
        assert set(psutil.Process().children()) == before
