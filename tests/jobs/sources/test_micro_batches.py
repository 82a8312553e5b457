"""What each micro-batch takes in, as a listener of Spark's sees it."""

import hashlib
import shutil
from contextlib import closing
from datetime import datetime
from queue import SimpleQueue
from threading import Event

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from pyspark.sql.streaming import StreamingQueryListener

from bandit_core import evaluate
from bandit_core.settings import load_settings
from bandit_jobs.pipeline.job import Job
from bandit_jobs.sources.spark_stream import StreamedLog
from bandit_jobs.tables.output import Output
from helpers import assert_same_results, make_rows, open_table, run_on, write_csv

ROWS = make_rows(1000)
BAD = ROWS[0] | {"propensity": 7.0}
ONE_AT_A_TIME = {"replay": {"files_per_batch": 1}}


class Listener(StreamingQueryListener):
    def __init__(self):
        self._seen = SimpleQueue()

    def onQueryStarted(self, event):
        self._seen.put(("started", event))

    def onQueryProgress(self, event):
        self._seen.put(("progress", event.progress))

    def onQueryTerminated(self, event):
        self._seen.put(("ended", event))

    def batches(self):
        """Return the progress of each micro-batch of the next query. Events come in order."""
        while self._seen.get(timeout=120)[0] != "started":
            pass
        found = []
        while (event := self._seen.get(timeout=120))[0] != "ended":
            found.append(event[1])
        return [progress for progress in found if "addBatch" in progress.durationMs]

    def counts(self):
        """Return each micro-batch's input rows, and the files, events and rejects that it stored."""
        return [counts_of(progress) for progress in self.batches()]


def counts_of(progress):
    seen = progress.observedMetrics["bandit_replay"]
    return progress.numInputRows, seen["files"], seen["events"], seen["rejected"]


@pytest.fixture
def listener(spark):
    spark.streams.addListener(listener := Listener())
    yield listener
    spark.streams.removeListener(listener)


def add(log, name, rows, is_table):
    if is_table:
        rows = pa.Table.from_pylist([row | {"part": name} for row in rows])
        write_deltalake(log, rows, mode="append", partition_by=["part"])
    else:
        write_csv(log / f"{name}.csv", rows)


@pytest.mark.parametrize("is_table", [False, True])
def test_a_backlog_comes_in_capped_batches_and_is_replayed_once(
    spark_engine, listener, tmp_path, is_table
):
    log, out = tmp_path / "a log é", tmp_path / "out"
    for name, rows in {"a": ROWS[:100], "b 50%": [*ROWS[100:300], BAD], "c": ROWS[300:700]}.items():
        add(log, name, rows, is_table)
    report = run_on(spark_engine, log, out, ONE_AT_A_TIME)
    batches = listener.batches()
    inputs = [100, 201, 400] if is_table else [1, 1, 1]
    stored = [(1, 100, 0), (1, 200, 1), (1, 400, 0)]
    assert sorted(map(counts_of, batches)) == [(n, *s) for n, s in zip(inputs, stored, strict=True)]
    assert {progress.name for progress in batches} == {"bandit-replay"}
    assert report.read == {"files": 3, "events": 700, "rejected": 1, "late": 0}
    assert [DeltaTable(out / name).version() for name in ("events", "state", "runs")] == [2, 0, 0]
    assert_same_results(out, evaluate(log))

    # The last micro-batch is not done until its pass has committed.
    committed = (out / "state" / "_delta_log" / f"{0:020}.json").stat().st_mtime
    began = datetime.fromisoformat(batches[-1].timestamp).timestamp()
    assert began + batches[-1].durationMs["triggerExecution"] / 1000 >= committed


def test_the_listing_supplies_only_what_the_source_cannot_see(
    spark_engine, local_engine, listener, tmp_path
):
    log, out = tmp_path / "log", tmp_path / "out"
    write_csv(log / "a.csv", ROWS[:100])
    run_on(local_engine, log, out)
    write_csv(log / "b.csv", ROWS[100:300])
    write_csv(log / "b.csv.tmp", ROWS)
    assert run_on(spark_engine, log, out).read["files"] == 1
    assert listener.counts() == [(3, 1, 200, 0)]

    write_csv(log / "b.csv", ROWS[100:400])
    write_csv(log / "c.csv", ROWS[400:450])
    (log / "empty.csv").touch()
    assert run_on(spark_engine, log, out).read["files"] == 3
    ((_, _, events, _),) = listener.counts()
    assert events == 50

    shutil.rmtree(out / "_checkpoint")
    assert run_on(spark_engine, log, out).read["files"] == 0
    assert [stored for _, *stored in listener.counts()] == [[0, 0, 0]]
    assert_same_results(out, evaluate(log))


@pytest.mark.parametrize("is_table", [False, True])
def test_a_checkpoint_of_the_last_release_continues(
    spark, spark_engine, listener, tmp_path, is_table
):
    """That release's query had no other step than its source. Here `events` lacks what it saw."""
    log, out = tmp_path / "log", tmp_path / "out"
    add(log, "a", ROWS[:100], is_table)
    if is_table:
        stream = spark.readStream.format("delta").load(f"file:{log}").select()
    else:
        schema = "path string, modificationTime timestamp, length long, content binary"
        stream = spark.readStream.load(f"file:{log}", "binaryFile", schema).select("path")
    checkpoint = out / "_checkpoint" / hashlib.sha256(bytes(log)).hexdigest()[:16]
    writer = stream.writeStream.foreachBatch(lambda *_: None).trigger(availableNow=True)
    writer.option("checkpointLocation", str(checkpoint)).start().awaitTermination()
    listener.batches()

    add(log, "b", ROWS[100:300], is_table)
    report = run_on(spark_engine, log, out)
    (progress,) = listener.batches()
    assert (progress.batchId, *counts_of(progress)[1:]) == (1, 1, 200, 0)
    assert report.read["events"] == 300
    assert not any("streaming query" in warning for warning in report.warnings)


def test_following_a_log_on_storage_that_only_spark_reaches(spark_engine, listener, mounted):
    folder, uri = mounted
    out, stop = folder / "out", Event()
    out.mkdir()
    write_csv(folder / "log" / "a a.csv", ROWS[:100])
    write_csv(folder / "log" / "b.csv", ROWS[100:300])
    log = StreamedLog(f"{uri}/log", spark_engine, str(out))
    job = Job(log, Output(spark_engine, str(out)), load_settings(ONE_AT_A_TIME))
    with closing(log.passes(stop)) as passes:
        assert job.run(next(passes)).read["events"] == 300
        write_csv(folder / "log" / "b.csv", ROWS[100:400])
        write_csv(folder / "c.csv", ROWS[400:450]).rename(folder / "log" / "c.csv")
        assert job.run(next(passes)).read["events"] == 350
        stop.set()
        assert not list(passes)
    assert sorted(listener.counts()) == [(1, 1, 50, 0), (1, 1, 100, 0), (1, 1, 200, 0)]
    assert len(open_table(out, "runs")) == 2
    assert_same_results(out, evaluate(folder / "log"))
