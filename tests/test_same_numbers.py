"""Whatever happens to the scheduled job, its tables equal those of one clean run."""

import gzip
import os
import shutil

import pytest

from bandit_core import evaluate
from bandit_jobs.block_store import SparkStore
from bandit_jobs.delta_table import Table
from bandit_jobs.output import Output
from helpers import HOUR, RESULTS, START, assert_same_results, make_rows, open_table, write_csv

ROWS = make_rows(3000, hours=12, skew=True)


def hours(start, end):
    return [row for row in ROWS if start * HOUR <= row["timestamp"] - START < end * HOUR]


@pytest.fixture(
    params=[1, pytest.param(2, marks=pytest.mark.heavy)], ids=["one shard", "two shards"]
)
def config(request):
    return {
        "replay": {
            "learn_fraction": 0.5,
            "shards": request.param,
            "sync": "6h",
            "feedback_delay": "10m",
        }
    }


@pytest.fixture
def places(tmp_path):
    (tmp_path / "logs").mkdir()
    return tmp_path / "logs", tmp_path / "out"


def test_files_that_come_late_reversed_empty_or_in_small_batches(
    run_job, config, places, tmp_path, monkeypatch
):
    logs, out = places
    write_csv(logs / "c.csv", hours(7, 10))
    write_csv(logs / "nested" / "b.csv", hours(4, 6))
    (logs / "empty.csv").touch()
    (logs / "header.csv").write_text(",".join(ROWS[0]) + "\n")
    with monkeypatch.context() as patch:
        patch.setattr(SparkStore, "parallelism", 1)
        run_job(logs, out, {"replay": config["replay"] | {"files_per_batch": 1}})
    assert_same_results(
        out, evaluate(write_csv(tmp_path / "one.csv", hours(4, 6) + hours(7, 10)), config)
    )

    write_csv(logs / "d.csv", hours(10, 12))  # The last run stopped within a sync interval.
    assert run_job(logs, out, config).read["late"] == 0
    assert_same_results(out, evaluate(logs, config))

    unsorted = sorted(hours(6, 7), key=lambda row: -row["timestamp"])
    month_ago = os.stat(logs / "d.csv").st_mtime - 30 * 24 * HOUR
    os.utime(write_csv(logs / "late.csv", unsorted), (month_ago, month_ago))
    assert run_job(logs, out, config).read["late"] == len(unsorted)
    assert_same_results(out, evaluate(logs, config))

    write_csv(logs / "a.csv", hours(0, 4))
    run_job(logs, out, config)
    assert_same_results(out, evaluate(write_csv(tmp_path / "one.csv", ROWS), config))


def test_files_that_are_half_copied_overwritten_renamed_or_removed(
    spark, run_job, config, places, tmp_path
):
    logs, out = places
    write_csv(logs / "a.csv", hours(0, 4))
    write_csv(logs / "b.csv", [*hours(4, 8), ROWS[-1] | {"timestamp": START + 40 * HOUR}])
    packed = gzip.compress(write_csv(tmp_path / "c.csv", hours(8, 12)).read_bytes())
    (logs / "c.csv.gz").write_bytes(packed[: len(packed) // 2])
    assert any("cut short" in warning for warning in run_job(logs, out, config).warnings)
    assert open_table(out, "rejects").num_rows == 1

    next(out.glob("_checkpoint/*/offsets/0")).write_text("rubbish")
    (logs / "c.csv.gz").write_bytes(packed)
    write_csv(logs / "b.csv", hours(4, 8))
    report = run_job(logs, out, config)
    assert (report.read["files"], "streaming query failed" in report.warnings[0]) == (2, True)
    clean = evaluate(write_csv(tmp_path / "one.csv", ROWS), config)
    assert_same_results(out, clean, [*RESULTS, "rejects"])

    shutil.rmtree(out / "_checkpoint")
    for table in (
        Output(spark, str(out)).events,
        Output(spark, str(out)).state,
        Output(spark, str(out)).metrics,
    ):
        spark.conf.set("spark.databricks.delta.retentionDurationCheck.enabled", "false")
        spark.sql(f"OPTIMIZE delta.`{table.place}`")
        spark.sql(f"VACUUM delta.`{table.place}` RETAIN 0 HOURS")
        spark.conf.unset("spark.databricks.delta.retentionDurationCheck.enabled")
    (logs / "b.csv").unlink()
    (logs / "a.csv.gz").write_bytes(gzip.compress((logs / "a.csv").read_bytes()))
    (logs / "a.csv").unlink()
    assert run_job(logs, out, config).read["files"] == 1
    assert_same_results(out, clean)


def test_a_failure_before_and_after_each_write(run_job, config, places, monkeypatch):
    logs, out = places
    write_csv(logs / "a.csv", hours(0, 8))
    run_job(logs, out, config)
    write_csv(logs / "b.csv", [*hours(7, 12), ROWS[-1] | {"reward": 7}])
    write, failed = Table.write, set()

    def fail_once(table, moment):
        if (table.place, moment) not in failed:
            failed.add((table.place, moment))
            raise ConnectionError

    def unreliable(table, *arguments):
        if table.place.endswith("runs") and not any(place.endswith("state") for place, _ in failed):
            raise ConnectionError  # Its own turn comes after the others'.
        fail_once(table, "before")
        write(table, *arguments)
        fail_once(table, "after")

    monkeypatch.setattr(Table, "write", unreliable)
    attempts = 0
    while len(failed) < 14:
        attempts += 1
        with pytest.raises(ConnectionError):
            run_job(logs, out, config)
    run_job(logs, out, config)
    assert_same_results(out, evaluate(logs, config), [*RESULTS, "rejects"])
    runs = open_table(out, "runs").to_pandas()
    assert len(runs) == runs.run_id.nunique() == attempts + 2


def test_added_lanes_are_backfilled_from_the_stored_events(
    run_job, config, places, tmp_path, monkeypatch
):
    logs, out = places
    write_csv(logs / "a.csv", hours(0, 9))
    run_job(logs, out, config, policies=["exp4p", "exp4"])
    (logs / "a.csv").unlink()
    lanes = {"policies": ["uniform", "exp4p"], "seeds": 2}
    assert "no longer in the tables: exp4." in run_job(logs, out, config, **lanes).warnings[-1]
    write_csv(logs / "b.csv", hours(9, 12))
    run_job(logs, out, config, **lanes)
    clean = evaluate(write_csv(tmp_path / "one.csv", ROWS), config, **lanes)
    assert_same_results(out, clean)

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("bandit_jobs.state.to_rows", lambda *_: 1 / 0)
        run_job(logs, out, config, policies=["exp4"])
    run_job(logs, out, config, **lanes)
    assert_same_results(out, clean)
