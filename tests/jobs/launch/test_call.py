"""`bandit_jobs.run`, in a session that is the caller's."""

import signal
import sys
from pathlib import Path

import pyarrow as pa
import pytest
from pyspark.sql import functions as F

import bandit_jobs
import own_policies
from bandit_core import InputError, evaluate
from helpers import assert_same_results, make_rows, open_table, write_csv, write_parquet

ROWS = make_rows(1500)
SHUFFLED = {"replay": {"ties": "shuffle"}}


def expected(rows, config=SHUFFLED, **options):
    return evaluate(pa.Table.from_pylist(rows), config, **options)


@pytest.fixture
def session(spark):
    """One with settings of its own, which a run must neither go by nor change."""
    own = spark.newSession()
    own.conf.set("spark.sql.session.timeZone", "Asia/Kolkata")
    own.conf.set("spark.sql.sources.partitionOverwriteMode", "dynamic")
    own.conf.set("spark.sql.shuffle.partitions", "3")

    def state():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return dict(own.sql("SET").collect()), handlers, own.streams.active

    before = state()
    yield own
    assert state() == before


def test_a_static_frame_is_the_whole_log_however_it_is_partitioned(session, tmp_path):
    def frame(rows):
        extra = {"nothing": F.lit(None), "a.b c": F.create_map(F.lit("k"), "arm")}
        return session.createDataFrame(rows).withColumns(extra)

    rows = [row | {"event_id": f"e{i}"} for i, row in enumerate(ROWS)]
    bandit_jobs.run(frame(rows[:1200]), tmp_path)
    results = bandit_jobs.run(frame(rows[200:][::-1]).repartition(5), tmp_path)
    assert_same_results(tmp_path, expected(rows[200:]))
    assert not (tmp_path / "_frame").exists()
    assert results.verdict in repr(results)
    assert results._repr_html_().count("<tr") == 4

    with pytest.raises(InputError, match=r"cannot work out the DataFrame.*boom"):
        bandit_jobs.run(frame(rows).withColumn("arm", F.raise_error("boom")), tmp_path)
    with pytest.raises(InputError, match="found no arm column"):
        bandit_jobs.run(frame(rows).drop("arm"), tmp_path)
    assert sum(filter(None, open_table(tmp_path, "events")["events"].to_pylist())) == 2 * 1300


@pytest.mark.heavy
def test_a_streaming_frame_is_appended_and_a_static_one_cannot_join_it(session, tmp_path):
    (source := tmp_path / "source").mkdir()
    rows = [row | {"a b": 1} for row in ROWS]
    for name, part in (("b", rows[700:]), ("a", rows[:700])):
        static = session.read.parquet(str(write_parquet(source / name, part)))
        stream = session.readStream.schema(static.schema).parquet(str(source))
        bandit_jobs.run(stream, tmp_path / "out")
    assert_same_results(tmp_path / "out", expected(ROWS))
    with pytest.raises(InputError, match="lost or count twice"):
        bandit_jobs.run(static, tmp_path / "out")


@pytest.mark.heavy
def test_tables_are_found_and_registered_by_name(session, tmp_path):
    session.sql(f"CREATE SCHEMA `select` LOCATION '{tmp_path}/schema'")
    try:
        log = session.createDataFrame(ROWS).coalesce(1).write.format("delta")
        log.option("path", f"{tmp_path}/my 100% log").saveAsTable("`select`.`from`")
        session.conf.unset("spark.databricks.delta.lastCommitVersionInSession")
        out = tmp_path / "it's ${out} `50%`"
        for _ in range(2):
            bandit_jobs.run(
                "table:spark_catalog.select.from", out, spark=session, register="select"
            )
        assert_same_results(out, expected(ROWS, None))
        assert session.sql("SELECT * FROM `select`.comparisons").count() == 6
        assert open_table(out, "runs").sort_by("started_at")["events"].to_pylist() == [1500, 0]

        session.table("`select`.`from`").where("d1 > 0.5").createTempView("`a.b; view`")
        with pytest.raises(InputError, match=r"select.summary is the name of another table"):
            bandit_jobs.run(
                "table:`a.b; view`", tmp_path / "view", spark=session, register="select"
            )
        assert_same_results(tmp_path / "view", expected([r for r in ROWS if r["d1"] > 0.5]))
        with pytest.raises(InputError, match=r"cannot read table:x; DROP.*NOT_FOUND"):
            bandit_jobs.run("table:x; DROP SCHEMA y", tmp_path / "none", spark=session)
    finally:
        session.sql("DROP SCHEMA `select` CASCADE")


def test_a_policy_of_the_notebook_reaches_the_workers_and_a_label_stays_text(
    session, tmp_path, monkeypatch
):
    cell = {"__name__": "__main__"}
    exec(Path(own_policies.__file__).read_text(), cell)
    monkeypatch.setattr(sys.modules["__main__"], "Averages", cell["Averages"], raising=False)
    config = {"policy": [{"name": "__main__.Averages", "label": "<img src=x>"}]}
    log = write_csv(tmp_path / "log.csv", ROWS)
    results = bandit_jobs.run(log, tmp_path / "out", config, spark=session, seeds=2)
    assert_same_results(tmp_path / "out", evaluate(log, config, seeds=2))
    assert "&lt;img" in results._repr_html_() and "<img" not in results._repr_html_()


def test_what_is_no_log_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"use bandit_core\.evaluate"):
        bandit_jobs.run(pa.Table.from_pylist(ROWS), tmp_path)
