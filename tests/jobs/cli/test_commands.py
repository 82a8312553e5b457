import json
import os
import subprocess
import sys
import zipfile

import pytest

from bandit_core import __version__, evaluate
from bandit_core.base.errors import StorageError
from bandit_jobs import Results
from bandit_jobs.engines.spark.startup import java
from helpers import make_rows, rows_of, write_csv


def cli(*arguments, **environment):
    command = [sys.executable, "-m", "bandit_jobs", *map(str, arguments)]
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("BANDIT_REPLAY_")}
    return subprocess.run(command, capture_output=True, text=True, env=inherited | environment)


def assert_refused(done, message):
    assert done.returncode == 2
    assert message in done.stderr
    assert done.stderr.count("Error: ") == 1
    assert "Traceback" not in done.stderr


@pytest.fixture
def log(tmp_path):
    return write_csv(tmp_path / "log.csv", make_rows(50))


def test_simulate_and_inspect(tmp_path):
    assert cli("simulate", tmp_path, "--events", 500, "--format", "csv").returncode == 0
    found = json.loads(cli("inspect", tmp_path, "--json").stdout)
    assert (found["events"], found["rejected"], found["format"]) == (500, 0, "csv")
    assert 'memberships = ["d1", "d2", "d3", "d4", "d5"]' in cli("inspect", tmp_path).stdout
    assert_refused(cli("simulate", tmp_path, "--events", 5), "not an empty folder")


def test_an_empty_folder(tmp_path):
    assert_refused(cli("run", tmp_path, "--out", tmp_path / "out"), "holds no log files")


def test_a_mistyped_policy(log, tmp_path):
    assert_refused(cli("run", log, "--out", tmp_path / "out", "--policy", "unifrom"), "`uniform`?")


def test_missing_java(log, tmp_path):
    done = cli("run", log, "--out", tmp_path / "out", JAVA_HOME=str(tmp_path))
    assert_refused(done, "Spark needs Java, and there is none in JAVA_HOME")
    assert "--engine local" in done.stderr


@pytest.mark.parametrize("name", ["out", "100% of 'my' #1 résultats?"])
def test_the_local_engine_needs_neither_java_nor_pyspark(log, tmp_path, name):
    (tmp_path / "pyspark.py").write_text("raise ImportError")
    search_path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    without = {"JAVA_HOME": str(tmp_path), "PATH": "", "PYTHONPATH": search_path}
    for seeds in (1, 2):
        done = cli(
            "run", log, "--out", tmp_path / name, "--engine", "local", "--seeds", seeds, **without
        )
        assert done.returncode == 0, done.stderr
    assert "--engine local" not in done.stderr
    assert Results(tmp_path / name).arrow("summary").to_pylist() == rows_of(
        evaluate(log, seeds=2).summary
    )


@pytest.mark.parametrize(
    ("logs", "out"),
    [
        ("s3a://data/logs", "out"),
        ("log.csv", "hdfs:///out"),
        ("log.csv", "a\\b"),
        ("log.csv", "a%41"),
    ],
)
def test_the_local_engine_refuses_what_only_spark_reaches(log, monkeypatch, logs, out):
    monkeypatch.chdir(log.parent)
    assert_refused(cli("run", logs, "--out", out, "--engine", "local"), "--engine spark")
    assert list(log.parent.iterdir()) == [log]


def test_old_java(log, tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "java").write_text("#!/bin/sh\necho 'java version \"1.8.0_402\"' >&2")
    (tmp_path / "bin" / "java").chmod(0o755)
    done = cli("run", log, "--out", tmp_path / "out", JAVA_HOME=str(tmp_path))
    assert_refused(done, "is Java 8, which is too old")


def test_unreachable_jars(tmp_path):
    done = cli(
        "jars", BANDIT_REPLAY_CACHE=str(tmp_path), BANDIT_REPLAY_MAVEN=(tmp_path / "none").as_uri()
    )
    assert_refused(done, "Cannot fetch io.delta:delta-spark")


def test_a_cut_jar_is_not_kept(tmp_path, monkeypatch):
    module = tmp_path / "maven" / "org" / "lib" / "1"
    module.mkdir(parents=True)
    (module / "lib-1.pom").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>org</groupId>"
        "<artifactId>lib</artifactId><version>1</version></project>"
    )
    with zipfile.ZipFile(module / "lib-1.jar", "w") as jar:
        jar.writestr("a", "b" * 999)
    whole = (module / "lib-1.jar").read_bytes()
    monkeypatch.setattr(java, "cache_folder", lambda: tmp_path)
    monkeypatch.setenv("BANDIT_REPLAY_MAVEN", (tmp_path / "maven").as_uri())
    (module / "lib-1.jar").write_bytes(whole[:500])
    with pytest.raises(StorageError, match="cut short"):
        java.fetch("org:lib:1", "org")
    (module / "lib-1.jar").write_bytes(whole)
    (cached,) = java.fetch("org:lib:1", "org")
    cached.write_bytes(whole[:500])  # As an earlier release may have left it.
    assert java.fetch("org:lib:1", "org")[0].read_bytes() == whole


def test_help_and_the_core_import_nothing_heavy():
    def imported(statement):
        script = f"import sys; {statement}; print(*{{name.split('.')[0] for name in sys.modules}})"
        return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())

    assert not imported("import bandit_jobs.cli") & {"numba", "numpy", "pyspark", "pyarrow"}
    assert not imported("from bandit_core import *") & {"pyspark", "py4j", "delta", "deltalake"}
    assert cli("--version").stdout == f"bandit-replay {__version__}\n"


def test_the_gate_and_the_stored_verdict_follow_anytime(tmp_path):
    rows = [
        {
            "ts": 10**9 + i,
            "arm": "ab"[i % 2],
            "click": int(i % 100 < 10 or i % 100 == 50),
            "pick": "a",
        }
        | {"pool": "a|b", "prob": 0.5}
        for i in range(8000)
    ]
    (tmp_path / "s.toml").write_text('[[policy]]\nname = "fixed"\ncolumn = "pick"')
    run = (
        "run",
        write_csv(tmp_path / "log.csv", rows),
        "--out",
        tmp_path / "out",
        "--engine",
        "local",
    )
    run += "--config", tmp_path / "s.toml", "--fail-unless-better", "fixed"
    first, again, often = cli(*run), cli(*run), cli(*run, "--anytime")
    assert [done.returncode for done in (first, again, often)] == [0, 0, 3]
    assert [done.stderr.count("--anytime") for done in (first, again, often)] == [0, 1, 0]
    assert "anytime interval" in Results(tmp_path / "out").verdict in often.stdout
