"""The oldest Spark, installed as its users have it, beside the newest.

To try others too, list folders that hold a Spark in $OTHER_SPARK_HOMES.
"""

import os
import subprocess

import pytest

from bandit_core import evaluate
from bandit_jobs.engines.spark.startup.java import delta_jars
from cluster_tools import PROJECT, environment_with
from helpers import FORECASTS, RESULTS, assert_same_results, make_rows, open_table, write_csv

pytestmark = pytest.mark.xdist_group("oldest")
OLDEST = ("pyspark==3.5.7", "delta-spark==3.3.2")
ROWS = make_rows()
IN_A_SESSION = """
import sys, bandit_jobs
spark = bandit_jobs.start_spark()
spark.conf.set("fs.viewfs.mounttable.test.link./mount", "file://" + sys.argv[1])
frame = spark.read.csv(sys.argv[1] + "/logs", header=True, inferSchema=True)
for rows in (frame.limit(2000), frame):
    results = bandit_jobs.run(rows, "viewfs://test/mount/framed", register="results")
print(spark.version, spark.table("results.summary").count())
"""


@pytest.fixture(scope="module")
def oldest(tmp_path_factory):
    return environment_with(tmp_path_factory.mktemp("oldest"), *OLDEST)


def test_the_wheel_leaves_the_oldest_spark_in_place(oldest):
    kept = subprocess.check_output([oldest / "pip", "freeze", "--local"], text=True)
    assert set(OLDEST) <= set(kept.replace("_", "-").split())
    assert "bandit-replay" in kept.replace("_", "-")


def test_sparks_continue_each_other_with_a_late_file(oldest, processes, tmp_path):
    logs, out, settings = tmp_path / "logs", tmp_path / "out", tmp_path / "settings.toml"
    settings.write_text("[replay]\nseeds = 2\n[forecast]\ndraws = 2\n")
    arguments = "run", logs, "--out", out, "--config", settings
    (home,) = oldest.parent.glob("lib/*/site-packages/pyspark")
    homes = [home, *os.environ.get("OTHER_SPARK_HOMES", "").split()]
    runs = [(oldest / "bandit-replay", {}), ("bandit-replay", {})]
    runs += [("bandit-replay", {"SPARK_HOME": str(home)}) for home in homes]
    size = len(ROWS) // len(runs)
    for night, (command, environment) in enumerate(runs):
        part = (night + 1) % len(runs)  # The first part comes last.
        rows = [*ROWS[part * size :][:size], ROWS[0] | {"propensity": 7, "reward": 0}]
        write_csv(logs / f"{part}.csv", rows)
        processes.finish(processes.start(command, *arguments, **environment))
    assert_same_results(out, evaluate(logs, settings), RESULTS + FORECASTS)
    assert len(open_table(out, "rejects")) == len(runs)


def test_the_oldest_takes_a_frame_to_storage_that_only_spark_reaches(oldest, processes, tmp_path):
    write_csv(tmp_path / "logs" / "log.csv", ROWS)
    script = processes.start(oldest / "python", "-c", IN_A_SESSION, tmp_path)
    processes.finish(script)
    assert script.output().endswith("3.5.7 6\n")
    expected = evaluate(tmp_path / "logs", {"replay": {"ties": "shuffle"}})
    assert_same_results(tmp_path / "framed", expected)


def test_the_wrong_delta_gets_one_message(oldest, processes, tmp_path):
    submit = oldest / "spark-submit", "--jars", ",".join(map(str, delta_jars()))
    arguments = "run", write_csv(tmp_path / "log.csv", ROWS), "--out", "out"
    job = processes.start(
        *submit, PROJECT / "jobs" / "evaluate.py", *arguments, PATH=f"{oldest}:{os.environ['PATH']}"
    )
    processes.finish(job, 2)
    assert "Spark 3.5.7 cannot use delta-spark_4" in job.output()
    assert "Traceback" not in job.output()
