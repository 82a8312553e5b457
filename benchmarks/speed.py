"""The job and its peers on the same simulated events, as whole processes.

python benchmarks/speed.py FOLDER [peers] [cores] [seeds] [night] [large]

FOLDER keeps the simulated logs between calls. With no part named, all run.
"""

import gzip
import os
import shutil
import sys
import time
from itertools import islice
from pathlib import Path

import vowpalwabbit
from river import bandit

from bandit_core.simulator.writers import simulate
from measure import bandit_replay, measure

EVENTS, SLICE = 41_000_000, 100_000
folder = Path(sys.argv[1]).absolute()
out = folder / "out"


def log(events=EVENTS):
    path = folder / f"log-{events}"
    if not path.exists():
        simulate(path, events)
    return path


def run(logs, settings="", fresh=True, cores="*"):
    if fresh:
        shutil.rmtree(out, ignore_errors=True)
    (folder / "settings.toml").write_text(settings)
    env = os.environ | {"PYSPARK_SUBMIT_ARGS": f"--master local[{cores}] pyspark-shell"}
    return bandit_replay("run", logs, "--out", out, "--config", folder / "settings.toml", env=env)


def days(start, end):
    path = folder / "days"
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir()
    for file in sorted(log().glob("*.gz"))[start:end]:
        (path / file.name).hardlink_to(file)
    return path


def peers():
    """Neither has Exp4.P. Converting the slice to their formats is not timed."""
    history = []
    with (
        gzip.open(min(log().glob("*.gz")), "rt") as lines,
        open(folder / "slice.vw", "w") as examples,
    ):
        for line in islice(lines, SLICE):
            event, user, *pool = line.strip().split(" |")
            (_, shown, click), arms = event.split(), [article.split()[0] for article in pool]
            history.append((arms, None, shown, int(click)))
            label = f"0:{-int(click)}:{1 / len(arms)} "
            actions = "".join(f"{label * (arm == shown)}|a {arm}\n" for arm in arms)
            examples.write(f"shared |u{user.removeprefix('user')}\n{actions}\n")
    began = time.perf_counter()
    vowpalwabbit.Workspace(
        f"--explore_eval --epsilon 0.1 -q ua --quiet -d {folder}/slice.vw"
    ).finish()
    seconds = {"Vowpal Wabbit, ε-greedy on user × article": time.perf_counter() - began}
    began = time.perf_counter()
    bandit.evaluate_offline(bandit.EpsilonGreedy(epsilon=0.1, seed=0), history)
    seconds["River, ε-greedy without context"] = time.perf_counter() - began
    for name, spent in seconds.items():
        print(f"{name}: {SLICE / spent:,.0f} events/s, so {spent * EVENTS / SLICE:,.0f} s a lane")


def seeds():
    print("96 lanes:", run(log(), "[replay]\nseeds = 32"))


def night():
    print("The ninth day alone:", run(days(8, 9)))
    run(days(0, 8))
    print("The ninth day after eight:", run(days(0, 9), fresh=False))
    print("Nothing new:", run(folder / "days", fresh=False))
    script = "from bandit_jobs import start_spark; "
    script += f"start_spark().read.format('delta').load('{out}/summary').collect()"
    print("Starting Spark and opening one table:", measure(sys.executable, "-c", script))


def cores():
    """The first run stores the events, so that the others only replay."""
    sweep = '[[policy]]\nname = "exp4p"\ndelta = [0.01, 0.02, 0.05, 0.1]\nfloor = ["lift", "mix"]'
    sharded = '[replay]\nshards = 2\nsync = "1d"\n[[policy]]\nname = "linucb"'
    print("3 lanes:", run(log()))
    for name, settings in (("A sweep of 8", sweep), ("Sharded LinUCB", sharded)):
        for count in (1, 2):
            shutil.rmtree(out / "state")
            print(
                f"{name}, {count} core:",
                run(log(), settings, fresh=False, cores=count).stages["Replaying"],
                "s",
            )
    shutil.rmtree(out / "state")
    print(
        "216 syncs of 2 shards:",
        run(log(), '[replay]\nshards = 2\nsync = "1h"', fresh=False).stages["Replaying"],
        "s",
    )


def large():
    print("410 M events, 3 lanes:", run(log(10 * EVENTS)))


folder.mkdir(exist_ok=True)
sys.stdout.reconfigure(line_buffering=True)
for part in (peers, cores, seeds, night, large):
    if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
        part()
