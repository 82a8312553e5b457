"""Does the 200th night cost what the 2nd did?

The nights in between run in one Spark session, to save time. Those that are compared run as users
run them, each from a copy of the output.

python benchmarks/nightly.py FOLDER, once to live through the nights and once more to compare.
"""

import shutil
import statistics
import sys
import time
from pathlib import Path

from bandit_core.settings import load_settings
from bandit_core.simulator.writers import simulate
from bandit_jobs.job import Job
from bandit_jobs.session import start_spark
from measure import bandit_replay

NIGHTS, EVENTS_A_NIGHT = 200, 100_000
COMPARED = (2, 199, 200)  # Every fourth night also tidies a table.

folder = Path(sys.argv[1]).absolute()
logs, out = folder / "logs", folder / "out"
if not (folder / "before-200").exists():
    simulate(folder / "all", NIGHTS * EVENTS_A_NIGHT, days=NIGHTS)
    logs.mkdir()
    out.mkdir()
    spark, seconds = start_spark(), []
    for night, file in enumerate(sorted((folder / "all").glob("*.gz")), 1):
        if night in COMPARED:
            shutil.copytree(out, folder / f"before-{night}")
        (logs / file.name).hardlink_to(file)
        began = time.perf_counter()
        Job(spark, str(logs), str(out), load_settings()).run()
        seconds.append(time.perf_counter() - began)
    spark.stop()
    print(
        "In one session, by 25 nights:",
        *(f"{statistics.mean(seconds[i : i + 25]):.1f} s" for i in range(0, NIGHTS, 25)),
    )
    sys.exit()

for night in COMPARED:
    shutil.rmtree(logs)
    logs.mkdir()
    for file in sorted((folder / "all").glob("*.gz"))[:night]:
        (logs / file.name).hardlink_to(file)
    shutil.rmtree(out)
    shutil.copytree(folder / f"before-{night}", out)
    print(f"night {night}: {bandit_replay('run', logs, '--out', out)}", flush=True)
