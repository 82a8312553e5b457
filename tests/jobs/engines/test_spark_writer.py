"""The tables as a cluster has them: written by Spark's own Delta writer, and read as DataFrames."""

import doctest

from chispa import assert_df_equality
from delta import DeltaTable

import bandit_jobs
from bandit_jobs.tables.blocks import TableStore
from helpers import RESULTS, make_rows, open_table, run_on, write_csv

ROWS = make_rows(1500, hours=6, skew=True)
CONFIG = {"replay": {"learn_fraction": 0.5, "seeds": 2}}


def frame(spark, folder, name):
    return DeltaTable.forPath(spark, f"{folder}/{name}").toDF()


def assert_same_rows(got, expected):
    """Compare columns, types, comments and every value, floats to the last bit."""
    assert_df_equality(got, expected, ignore_row_order=True)


def writers(spark, folder, name):
    """Return the program that made each commit, oldest first."""
    history = DeltaTable.forPath(spark, f"{folder}/{name}").history().collect()
    return [commit.engineInfo.replace(":", "/").split("/")[0] for commit in reversed(history)]


def test_two_nights_with_a_corrected_file_give_the_local_engines_tables(
    spark, local_engine, mounted
):
    folder, uri = mounted
    logs, out, local = folder / "logs", f"{uri}/out", folder / "local"
    wrong = [row | {"reward": 0} for row in ROWS[500:1000]]
    write_csv(logs / "a.csv", ROWS[:500])
    write_csv(logs / "b.csv", [*wrong, ROWS[999] | {"propensity": 7}])
    bandit_jobs.run(logs, out, CONFIG, spark=spark)
    run_on(local_engine, logs, folder / "first", CONFIG)

    write_csv(logs / "b.csv", ROWS[500:1000])
    write_csv(logs / "c.csv", [*ROWS[1000:], ROWS[-1] | {"propensity": 7}])
    bandit_jobs.run(logs, out, CONFIG, spark=spark)
    run_on(local_engine, logs, local, CONFIG)

    # On the second night `events` gains the new file, then the corrected one, and loses the wrong.
    for name, commits in {"events": 4, "state": 2, "metrics": 2}.items():
        assert writers(spark, out, name) == ["Apache-Spark"] * commits, name
    assert writers(spark, local, "summary") == ["delta-rs"]
    for name in (*RESULTS, "rejects"):
        assert len(open_table(local, name))
        assert_same_rows(frame(spark, out, name), frame(spark, local, name))

    # The first night's results are still there, as an earlier version.
    _, first_night = DeltaTable.forPath(spark, f"{out}/summary").history().collect()
    earlier = spark.read.load(f"{out}/summary", "delta", versionAsOf=first_night.version)
    assert_same_rows(earlier, frame(spark, folder / "first", "summary"))


def test_many_micro_batches_give_the_tables_of_one(spark, spark_engine, tmp_path, monkeypatch):
    logs, one, many = tmp_path / "logs", tmp_path / "one", tmp_path / "many"
    for number in range(3):
        write_csv(logs / f"{number}.csv", ROWS[500 * number :][:500])
    run_on(spark_engine, logs, one, CONFIG)
    monkeypatch.setattr(TableStore, "parallelism", 1)
    run_on(spark_engine, logs, many, {"replay": CONFIG["replay"] | {"files_per_batch": 1}})
    assert [len(writers(spark, out, "events")) for out in (one, many)] == [1, 3]
    for name in RESULTS:
        assert len(open_table(one, name))
        assert_same_rows(frame(spark, many, name), frame(spark, one, name))


def test_the_example_of_start_spark(spark):
    (example,) = doctest.DocTestFinder().find(bandit_jobs.start_spark)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
