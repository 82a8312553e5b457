"""Reading and replaying table formats and awkward logs, on one core, in processor time.

python benchmarks/readers.py FOLDER
"""

import resource
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import vowpalwabbit

import peers
from bandit_core import evaluate
from bandit_core.logs.reader import read_log
from bandit_core.logs.sources.files import list_local
from bandit_core.settings import LogSettings
from bandit_core.simulator.writers import simulate
from kernels import seconds


def pooled(path, events, size, arms, stay):
    """Write a log whose pool of `size` moves over `arms` arms, and changes every `stay` events."""
    rng = np.random.default_rng(0)
    path.mkdir()
    for start in range(0, events, 10_000):
        row = np.arange(start, start + 10_000)
        first = (
            rng.integers(arms, size=len(row)) if stay == 1 else row // stay * stay * arms // events
        )
        members = (first[:, None] + np.arange(size)) % arms
        pools = pa.FixedSizeListArray.from_arrays(members.ravel(), size)
        shown = members[np.arange(len(row)), rng.integers(size, size=len(row))]
        table = {
            "ts": 10**9 + row // 50,
            "arm": shown,
            "click": rng.random(len(row)) < 0.05,
            "pool": pools,
        }
        pq.write_table(
            pa.table(table | {"prob": np.full(len(row), 1 / size)}), path / f"{start:09}"
        )


def read(path):
    return sum(len(block) for _, block in read_log(list_local(path), LogSettings())[1])


def replay(path):
    return sum(evaluate(path, policies=["exp4p"]).summary["events"].to_pylist())


def timed(work, small, path):
    work(small)  # Loads the kernels.
    rate = work(path) / min(seconds(work, path) for _ in range(2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{rate / 1e6:.2f} M events/s, {peak / 1e6:.2f} GB"


def apart(*call):
    with ProcessPoolExecutor(1) as process:
        return process.submit(*call).result()


def case(name, work, write, sizes):
    small, path = Path(sys.argv[1]) / "small", Path(sys.argv[1]) / "log"
    apart(write, small, 10_000)
    for events in sizes:
        apart(write, path, events)
        size = sum(file.stat().st_size for file in path.iterdir()) / 1e9
        print(
            f"{name}, {events:,} events in {size:.2f} GB: {apart(timed, work, small, path)}",
            flush=True,
        )
        shutil.rmtree(path)
    shutil.rmtree(small)


def beside_vowpal_wabbit(folder):
    """Vowpal Wabbit is asked to predict and not to learn, which is the least that it will do."""
    simulate(folder / "day", peers.SLICE)
    peers.prepare(next(folder.glob("day/*.gz")), folder)
    for name, flag in (("vw", ""), ("dsjson", "--dsjson")):
        file = folder / f"slice.{name}"

        def theirs(arguments=f"--cb_adf {flag} -t --quiet -d {file}"):
            vowpalwabbit.Workspace(arguments).finish()

        rounds = [(seconds(read, file), seconds(theirs)) for _ in range(3)]
        ours, peer = (peers.SLICE / min(times) for times in zip(*rounds, strict=True))
        print(f"Reading {name}: {ours:,.0f} events/s; Vowpal Wabbit {peer:,.0f}")
    shutil.rmtree(folder / "day")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for form, sizes in (
        ("parquet", [2_000_000]),
        ("jsonl", [1_000_000]),
        ("csv", [2_000_000]),
    ):
        case(f"Reading {form}", read, partial(simulate, form=form, days=1), sizes)
    beside_vowpal_wabbit(Path(sys.argv[1]))
    for name, shape, sizes in (
        ("A new pool on every event", (20, 1000, 1), [800_000]),
        ("Pools of 1,000", (1000, 2000, 1000), [80_000]),
        ("100,000 arms in all", (20, 100_000, 10), [800_000]),
    ):
        case(
            f"{name}, read and replayed",
            replay,
            partial(pooled, size=shape[0], arms=shape[1], stay=shape[2]),
            sizes,
        )
