"""What a log of many tiny files costs, counted in blocks and row groups and not in seconds."""

import pickle

import numpy as np
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

from bandit_core.events.block import Block
from bandit_jobs.engines.local import worker_pool
from bandit_jobs.engines.local.engine import LocalEngine
from helpers import open_table
from histories import Nights, day_of

DAYS, FILES_A_DAY = 20, 4


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def opened(monkeypatch):
    """Collects each block that is decoded, in this process, which here runs all tasks."""
    blocks, decode = [], Block.from_bytes
    monkeypatch.setattr(worker_pool.WorkerPool, "run", lambda _, tasks: [task() for task in tasks])
    monkeypatch.setattr(Block, "from_bytes", lambda data: blocks.append(decode(data)) or blocks[-1])
    return blocks


@pytest.fixture
def nights(local_engine, tmp_path, rng):
    """A log whose files overlap in time, as those of one micro-batch do."""
    nights = Nights(local_engine, tmp_path)
    for day in range(DAYS):
        rows = day_of(rng, day)
        for part in range(FILES_A_DAY):
            nights.put(f"{part}-{day}.parquet", rows[part::FILES_A_DAY])
    return nights


def row_groups(nights):
    files = DeltaTable(nights.out / "events").file_uris()
    return sum(pq.read_metadata(file).num_row_groups for file in files)


def test_a_pass_opens_only_the_blocks_near_what_is_new(opened, nights, rng):
    nights.run()
    assert len(opened) >= DAYS * FILES_A_DAY
    last_day = sorted({block.time[0] for block in opened})[-FILES_A_DAY]
    opened.clear()
    nights.run()
    assert not opened
    nights.put("new.parquet", day_of(rng, DAYS))
    nights.run()
    assert min(block.time[0] for block in opened) >= last_day


def test_tiny_blocks_share_row_groups_also_after_a_file_is_corrected(nights, rng):
    nights.run()
    assert row_groups(nights) < DAYS
    nights.put("0-3.parquet", day_of(rng, DAYS))
    nights.run()
    assert len(set(open_table(nights.out, "events")["source"])) == DAYS * FILES_A_DAY
    assert row_groups(nights) < DAYS


def test_a_task_is_sent_the_records_of_its_own_files_only(nights, monkeypatch):
    sent = []

    def run(_, tasks):
        sent.extend(pickle.dumps(task) for task in tasks)
        return [task() for task in tasks]

    monkeypatch.setattr(worker_pool.WorkerPool, "run", run)
    monkeypatch.setattr(LocalEngine, "parallelism", 8)
    nights.run()
    reading = [task for task in sent if b"SourceReader" in task]
    assert len(reading) == 8
    assert sum(b"/2-7.parquet" in task for task in reading) == 1
