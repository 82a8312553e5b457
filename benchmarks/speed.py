"""The job and its peers on the same simulated events. The job is timed as a whole process.

python benchmarks/speed.py FOLDER [PART ...] [--events N] [--against CHECKOUT] [--engines ENGINE ...]

With no part named, all run, which takes about an hour and 45 GB. FOLDER keeps the simulated logs
between calls, and FOLDER/out the last run's tables. Runs that are compared take turns. The part
`against` times another checkout, such as a release, on the same log and with the same libraries.
"""

import argparse
import os
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable

import kernels
import peers
from bandit_core.simulator.writers import simulate
from measure import bandit_replay

PARTS = ("paper", "small", "joined", "twice", "one_file", "forecast", "core", "large", "against")
ENGINES = ["local", "spark"]
HERE = Path(__file__).absolute().parents[1]

parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
parser.add_argument("folder", type=Path)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
parser.add_argument("--events", type=int, default=41_000_000, help="the size of the usual log")
parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="for the part `against`")
parser.add_argument(
    "--engines", nargs="+", choices=ENGINES, default=ENGINES, help="for joined, twice and against"
)
chosen = parser.parse_args()
if unknown := sorted({*chosen.parts} - {*PARTS}):
    parser.error(f"there is no part {unknown[0]}. Choose from {', '.join(PARTS)}")
if chosen.against and not (chosen.against / "jobs/bandit_jobs").is_dir():
    parser.error(f"{chosen.against} is not a checkout of bandit-replay")
if "against" in chosen.parts and not chosen.against:
    parser.error("the part `against` needs --against CHECKOUT")

EVENTS = chosen.events
folder = chosen.folder.absolute()
out = folder / "out"


def log_of(events=EVENTS, form="r6a", days=None):
    path = folder / (f"log-{events}" if form == "r6a" else f"{form}-{events}")
    if not path.exists():
        simulate(path, events, form=form, days=days)
    return path


def run(log, settings="", engine="spark", checkout=HERE):
    shutil.rmtree(out, ignore_errors=True)
    (folder / "settings.toml").write_text(settings)
    arguments = "--out", out, "--config", folder / "settings.toml", "--engine", engine
    return bandit_replay("run", log, *arguments, checkout=checkout)


def medians(*runs):
    rounds = [[one() for one in runs] for _ in range(3)]
    return [sorted(found)[1] for found in zip(*rounds, strict=True)]


def first_day():
    return min(log_of().glob("*.gz"))


def paper():
    calls = peers.prepare(first_day(), folder)
    vw, river = (peers.SLICE / min(map(kernels.seconds, [call] * 5)) for call in calls)
    print(f"One lane: Vowpal Wabbit {EVENTS / vw:,.0f} s, River {EVENTS / river:,.0f} s")
    spark, local = medians(partial(run, log_of()), partial(run, log_of(), engine="local"))
    many = run(log_of(), "[replay]\nseeds = 32")
    for lanes, engine, measured in ((3, "Spark", spark), (3, "local", local), (96, "Spark", many)):
        rate = lanes * EVENTS / measured.seconds
        print(
            f"{lanes} lanes, {engine}: {measured}; {rate / vw:.0f}× VW, {rate / river:.0f}× River"
        )


def small():
    local, spark = medians(
        *(partial(run, log_of(100_000), engine=name) for name in ("local", "spark"))
    )
    print(f"100,000 events: local {local}; Spark {spark}")


def days_with_ids():
    """Yield ten days of events with ids, each as its number, its table and its clicks."""
    rng = np.random.default_rng(0)
    for day in range(10):
        row = np.arange(day * EVENTS // 10, (day + 1) * EVENTS // 10)
        columns = {
            "ts": 10**9 + row // 50,
            "event_id": row,
            "arm": rng.integers(20, size=len(row)),
            "prob": np.full(len(row), 0.05),
        }
        yield day, pa.table(columns), rng.random(len(row)) < 0.04


def joined():
    """The same events with ids, once with their rewards and once with those in a second log."""
    whole, events, rewards = (folder / f"{n}-{EVENTS}" for n in ("joined", "events", "rewards"))
    if not whole.exists():
        for place in (whole, events, rewards):
            place.mkdir()
        for day, table, click in days_with_ids():
            pq.write_table(table, events / f"{day}.parquet")
            pq.write_table(table.append_column("click", [click]), whole / f"{day}.parquet")
            clicked = table.filter(click)
            late = {"ts": clicked["ts"].to_numpy() + 30, "event_id": clicked["event_id"]}
            pq.write_table(pa.table(late), rewards / f"{day}.parquet")
    for engine in chosen.engines:
        plain = run(whole, engine=engine)
        apart = run(events, f'[rewards]\npath = "{rewards}"\nwithin = "1m"', engine)
        print(f"{engine}: joined {plain}; apart {apart}; {apart.seconds / plain.seconds:.2f}×")


def twice():
    """A log with ids, and the same delivered twice: as copies of its files, and within each."""
    once, copies, repeats = (folder / f"{n}-{EVENTS}" for n in ("once", "copies", "repeats"))
    if not once.exists():
        for place in (once, copies, repeats):
            place.mkdir()
        for day, table, click in days_with_ids():
            rows = table.append_column("click", [click])
            pq.write_table(rows, once / f"{day}.parquet")
            for name in (f"{day}.parquet", f"{day}-again.parquet"):
                shutil.copy(once / f"{day}.parquet", copies / name)
            pq.write_table(rows.take(np.arange(len(rows)).repeat(2)), repeats / f"{day}.parquet")
    for engine in chosen.engines:
        summaries = []
        for name, log in (("once", once), ("files copied", copies), ("rows repeated", repeats)):
            print(f"{engine}, {name}: {run(log, engine=engine)}")
            summaries.append(summary())
        assert all(other == summaries[0] for other in summaries), "the numbers differ"


def summary():
    """Return the last run's counts and eCTR, by policy and bucket."""
    rows = pa.table(DeltaTable(out / "summary").scan(["policy", "bucket", "events", "ectr"]))
    return sorted(tuple(row.values()) for row in rows.to_pylist())


def against():
    """This checkout and another, in turn on one log."""
    if not chosen.against:
        return
    other = chosen.against.absolute()
    bandit_replay("compile", checkout=other)
    for engine in chosen.engines:
        ours, theirs = medians(*(partial(run, log_of(), "", engine, at) for at in (HERE, other)))
        print(f"{engine}: this {ours}; {other.name} {theirs}; {ours.seconds / theirs.seconds:.2f}×")


def one_file():
    cores = os.sched_getaffinity(0)
    for form in ("csv", "parquet"):
        log, seconds = log_of(20_000_000, form, days=1), []
        for allowed in ({min(cores)}, cores):
            os.sched_setaffinity(0, allowed)
            seconds.append(run(log, engine="local").stages["Reading"])
        print(
            f"Reading one {form} file of 20 M events: {seconds[0]} s on one core, {seconds[1]} s on all"
        )


def forecast():
    print(f"With a forecast, local: {run(log_of(), '[forecast]', engine='local')}")


def core():
    ns = kernels.nanoseconds(first_day(), peers.prepare(first_day(), folder)[0])
    print(f"Exp4.P kernel: {ns['kernel']:.0f} ns, {ns['peer'] / ns['kernel']:.0f}× VW")
    lane = (ns["5 lanes"] - ns["1 lane"]) / 4
    print(f"Replay: {lane:.0f} ns for each lane, {ns['1 lane'] - lane:.0f} ns for each task")
    print(f"Reading: {ns['parser']:.0f} ns, of which unzipping is {ns['isal']:.0f} ns")


def large():
    print(f"{10 * EVENTS:,} events: {run(log_of(10 * EVENTS))}")


folder.mkdir(exist_ok=True)
sys.stdout.reconfigure(line_buffering=True)
bandit_replay("compile")
for part in (paper, small, joined, twice, one_file, forecast, core, large, against):
    if part.__name__ in (chosen.parts or PARTS):
        part()
