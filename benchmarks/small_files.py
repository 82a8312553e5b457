"""What many tiny files cost on the local engine: when they are new, on later passes, and compacted.

The files are simulated, and are what a streaming sink of Spark leaves: each micro-batch writes
several, which therefore overlap in time. The first run is a process of its own, as a user meets it.
The later passes run in this process, as those of a run that follows its log do.

python benchmarks/small_files.py NEW_FOLDER [--files N ...] [--forms FORM ...] [--pools no yes]
"""

import argparse
import shutil
import time
import uuid
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from bandit_core.settings import load_settings
from bandit_jobs.engines.local.engine import LocalEngine
from bandit_jobs.pipeline.job import Job
from bandit_jobs.sources.log import Log
from bandit_jobs.tables.output import Output
from measure import bandit_replay

EVENTS_A_FILE, FILES_A_BATCH, BATCH_SECONDS = 50, 4, 60
FILES_COMPACTED_TO_ONE = 5_000
ARMS = np.array([f"article-{number}" for number in range(10)])
ROUNDS = 3


class Sink:
    """Writes a simulated log, file by file, and remembers its rows."""

    def __init__(self, folder, form, pools):
        self.folder, self._form, self._pools = folder, form, pools
        self._rng, self._written = np.random.default_rng(0), {}
        folder.mkdir(parents=True)

    def add_file(self):
        batch, task = divmod(len(self._written), FILES_A_BATCH)
        rng, size = self._rng, self._rng.poisson(EVENTS_A_FILE)
        start = (1_700_000_000 + batch * BATCH_SECONDS) * 1000
        arm = rng.integers(len(ARMS), size=size)
        columns = {
            "timestamp": pa.array(
                start + np.sort(rng.integers(BATCH_SECONDS * 1000, size=size)), pa.timestamp("ms")
            ),
            "arm": ARMS[arm],
            "propensity": np.full(size, 1 / len(ARMS)),
            "click": (rng.random(size) < 0.03 + 0.005 * arm).astype(np.int32),
        }
        if self._pools:
            columns["pool"] = [" ".join(ARMS) if self._form == "csv" else list(ARMS)] * size
        rows = pa.table(columns)
        self._written[self._write(rows, task)] = rows

    def compact(self):
        """Replace all files by a few large ones with the same rows."""
        tables = list(self._written.values())
        for path in self._written:
            path.unlink()
        for task, start in enumerate(range(0, len(tables), FILES_COMPACTED_TO_ONE)):
            self._write(pa.concat_tables(tables[start : start + FILES_COMPACTED_TO_ONE]), task)

    @property
    def events(self):
        return sum(map(len, self._written.values()))

    def _write(self, rows, task):
        name = f"part-{task:05}-{uuid.UUID(bytes=self._rng.bytes(16))}-c000"
        if self._form == "csv":
            pyarrow.csv.write_csv(rows, path := self.folder / f"{name}.csv")
        else:
            path = self.folder / f"{name}.snappy.parquet"
            pq.write_table(rows, path, use_deprecated_int96_timestamps=True, store_schema=False)
        return path


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float  # Of this process, and so without those of workers.

    def __str__(self):
        return f"{self.seconds:.2f} s ({self.processor_seconds:.2f} s of the driver's processor)"


def one_pass(job, sink):
    """Time a pass, and check that it leaves each event counted once."""
    began, used = time.perf_counter(), time.process_time()
    report = job.run()
    cost = Cost(time.perf_counter() - began, time.process_time() - used)
    counted = sum(stats.events for stats in report.source_stats.values())
    assert counted == sink.events, f"{counted} events count, of {sink.events}"
    return cost


def one_log(folder, files, form, pools):
    print(f"{files:,} {form} files {'with' if pools else 'without'} pools", flush=True)
    sink, out = Sink(folder / "logs", form, pools), str(folder / "out")
    for _ in range(files):
        sink.add_file()
    print(f"  First run: {bandit_replay('run', sink.folder, '--out', out, '--engine', 'local')}")
    with closing(LocalEngine()) as engine:
        job = Job(Log(str(sink.folder), engine.files, out), Output(engine, out), load_settings())
        one_new, none_new = [], []
        for _ in range(1 + ROUNDS):  # The first round loads the kernels, and is not counted.
            sink.add_file()
            one_new.append(one_pass(job, sink))
            none_new.append(one_pass(job, sink))
        print(f"  One new file: {sorted(one_new[1:])[ROUNDS // 2]}")
        print(f"  Nothing new: {sorted(none_new[1:])[ROUNDS // 2]}")
        sink.compact()
        print(f"  All compacted: {one_pass(job, sink)}", flush=True)
    shutil.rmtree(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--files", type=int, nargs="+", default=[11, 4_000, 20_000])
    forms, answers = ["parquet", "csv"], ["no", "yes"]
    parser.add_argument("--forms", nargs="+", choices=forms, default=forms)
    parser.add_argument("--pools", nargs="+", choices=answers, default=answers)
    chosen = parser.parse_args()
    bandit_replay("compile")
    for form in chosen.forms:
        for pools in chosen.pools:
            for files in chosen.files:
                folder = chosen.folder.absolute() / f"{form}-{pools}-{files}"
                one_log(folder, files, form, pools == "yes")


if __name__ == "__main__":
    main()
