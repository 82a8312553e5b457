"""Storage that fails, is not shared or is taken over must leave no trace in the results."""

import errno
import gzip
import io
import os

import pyarrow as pa
import pytest
from pyarrow import orc

from bandit_core import InputError, evaluate
from bandit_core.base.errors import StorageError
from bandit_core.logs.reader import read_file
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.settings import LogSettings, load_settings
from bandit_jobs.pipeline.job import Job
from bandit_jobs.sources.log import Log
from bandit_jobs.tables import state
from bandit_jobs.tables.events import EventsTable
from bandit_jobs.tables.output import Output
from helpers import assert_same_results, make_rows, run_on, write_csv, write_jsonl, write_parquet

ROWS = make_rows(300)


class Flaky(io.BytesIO):
    """Its read of number `failing` fails."""

    def __init__(self, content, failing, error):
        super().__init__(content)
        self.reads, self.failing, self.error = 0, failing, error

    def count(self):
        self.reads += 1
        if self.reads == self.failing:
            raise self.error

    def read(self, size=-1):
        self.count()
        return super().read(size)

    def readinto(self, buffer):
        self.count()
        return super().readinto(buffer)


def write_orc(path, rows):
    orc.write_table(pa.Table.from_pylist(rows), path)
    return path


@pytest.mark.parametrize("error", [OSError(errno.EIO, "I/O error"), OSError("connection reset")])
@pytest.mark.parametrize("form", ["csv", "gzip", "jsonl", "parquet", "orc"])
def test_no_failed_read_is_taken_for_damage(tmp_path, form, error):
    write = {"jsonl": write_jsonl, "parquet": write_parquet, "orc": write_orc}.get(form, write_csv)
    content = write(tmp_path / "log", ROWS).read_bytes()
    content = gzip.compress(content) if form == "gzip" else content
    sound = Flaky(content, 0, error)
    list(read_file("log", LogSettings(), SourceStats(), sound))
    assert sound.reads > 1
    for failing in range(1, sound.reads + 1):
        with pytest.raises(StorageError, match="Cannot read log"):
            list(read_file("log", LogSettings(), SourceStats(), Flaky(content, failing, error)))


@pytest.mark.heavy
def test_a_folder_with_an_escape_in_its_name(spark_engine, tmp_path):
    logs, out = tmp_path / "logs%41", tmp_path / "out%41"
    for name, rows in (("a.csv", ROWS[:200]), ("b%42.csv", ROWS[200:])):
        write_csv(logs / name, rows)
        run_on(spark_engine, logs, out)
    assert_same_results(out.rename(tmp_path / "out"), evaluate(logs))


def test_a_run_that_has_lost_its_lease_writes_nothing_more(spark_engine, tmp_path):
    log, out = write_csv(tmp_path / "log.csv", ROWS), tmp_path / "out"
    out.mkdir()

    def check():
        if (out / "events" / "_delta_log").exists():
            raise InputError("Another run is writing.")

    job = Job(
        Log(str(log), spark_engine.files), Output(spark_engine, str(out), check), load_settings()
    )
    with pytest.raises(InputError, match="Another run"):
        job.run()
    assert sorted(os.listdir(out)) == ["_running.json", "events"]
    assert '"killed"' in (out / "_running.json").read_text()


@pytest.mark.parametrize("nights_late", [0, 1])
@pytest.mark.heavy_on_spark
def test_what_a_stalled_run_appends_does_no_harm(engine, tmp_path, nights_late):
    logs, out, settings = tmp_path / "logs", tmp_path / "out", load_settings()
    write_csv(logs / "a.csv", ROWS[:100])
    run_on(engine, logs, out)
    write_csv(logs / "b.csv", ROWS[100:200])
    output = Output(engine, str(out))
    stalled = [EventsTable(output, settings.log, state.load(output.state)[0])]
    stalled.append(EventsTable(Output(engine, str(out)), settings.log, state.load(output.state)[0]))
    files = stalled[0].stale(Log(str(logs), engine.files).listing().files)
    for _ in range(nights_late):
        run_on(engine, logs, out)
    for events in stalled:
        events.take(files)
    write_csv(logs / "0.csv", ROWS[200:])
    assert not [text for text in run_on(engine, logs, out).warnings if "count once" in text]
    assert_same_results(out, evaluate(logs))
