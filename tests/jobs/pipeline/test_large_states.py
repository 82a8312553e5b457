"""States and files that are too large to pass through Spark whole, with the limits turned down."""

import shutil

import pytest

from bandit_core import InputError, evaluate
from bandit_core.replay import saved
from bandit_core.settings import load_settings
from bandit_jobs import Results
from bandit_jobs.pipeline.job import Job
from bandit_jobs.sources.log import Log
from bandit_jobs.tables.output import Output
from helpers import assert_same_results, make_rows, on_spark, run_on, write_csv, write_parquet

ROWS = make_rows()
CONFIG = {"replay": {"seeds": 2, "learn_fraction": 0.5, "feedback_delay": "10m"}}


@pytest.mark.parametrize("shards", [{}, {"shards": 2, "sync": "4h"}])
def test_shelved_lanes_continue_and_serve(local_engine, tmp_path, monkeypatch, shards):
    logs, out, config = tmp_path / "logs", tmp_path / "out", {"replay": CONFIG["replay"] | shards}
    monkeypatch.setattr(saved, "INLINE_BYTES", 0)
    opened = []
    for name, rows in enumerate([ROWS[:1500], ROWS[1600:2500], ROWS[1500:1600], ROWS[2500:]]):
        write_csv(logs / f"{(0, 2, 1, 3)[name]}.csv", rows)
        run_on(local_engine, logs, out, config, seeds=2 + name // 3)
        opened.append(Results(out))
    monkeypatch.undo()
    expected = evaluate(logs, config, seeds=3)
    assert_same_results(out, expected)
    asked = [0.3, 0.7], ["a5", "a6", "a7"]
    served = (found.policy("exp4p", 2).probabilities(*asked) for found in (Results(out), expected))
    assert next(served).tolist() == next(served).tolist()
    with pytest.raises(InputError, match="open the results again"):
        opened[0].policy("exp4p")

    for lost in ("_lanes", "state"):
        shutil.rmtree(out / lost)
    run_on(local_engine, logs, out, config, seeds=3)
    assert_same_results(out, expected)


@pytest.mark.heavy
def test_on_other_storage_spark_carries_lanes_and_large_files(
    spark_engine, local_engine, mounted, monkeypatch
):
    from bandit_jobs.engines.spark import file_input

    folder, uri = mounted
    monkeypatch.setattr(saved, "INLINE_BYTES", 0)
    monkeypatch.setattr(file_input, "WHOLE_BYTES", 10_000)
    monkeypatch.setattr("bandit_jobs.engines.spark.table._SLICE_BYTES", 60_000)
    write_csv(folder / "logs" / "a.csv", ROWS[:1000])
    run_on(local_engine, folder / "logs", folder / "out", CONFIG)
    (folder / "logs" / "a.csv").unlink()
    kept = [write_parquet(folder / "logs" / "b.parquet", ROWS[1000:2400])]
    kept.append(write_csv(folder / "logs" / "c.csv", ROWS[2400:2410]))
    assert kept[0].stat().st_size > 10_000 > kept[1].stat().st_size
    log, output = Log(f"{uri}/logs", spark_engine.files), Output(spark_engine, f"{uri}/out")
    Job(log, output, load_settings(CONFIG)).run()
    assert not (folder / "out" / "events" / "_pieces").exists()

    for file in kept:
        file.unlink()
    write_csv(folder / "logs" / "later.csv", ROWS[2410:])
    run_on(local_engine, folder / "logs", folder / "out", CONFIG)
    ordered = {"a": ROWS[:1000], "later": ROWS[2410:], "viewfs": ROWS[1000:2410]}
    for name, rows in ordered.items():  # Ties go by the sources' names.
        write_csv(folder / "all" / f"{name}.csv", rows)
    assert_same_results(folder / "out", evaluate(folder / "all", CONFIG))


@pytest.mark.heavy_on_spark
def test_time_is_split_on_each_engine_and_on_other_storage(engine, request, tmp_path, time_splits):
    if engine.parallelism == 1:
        pytest.skip("there is one core")
    folder, place = request.getfixturevalue("mounted") if on_spark(engine) else (tmp_path, tmp_path)
    (folder / "out").mkdir()
    for name, rows, root in (("a", ROWS[:2000], place), ("b", ROWS[2000:], folder)):
        write_csv(folder / "logs" / f"{name}.csv", rows)
        log, output = Log(str(folder / "logs"), engine.files), Output(engine, f"{root}/out")
        Job(log, output, load_settings(CONFIG)).run()
    assert time_splits == [True, True]
    assert_same_results(folder / "out", evaluate(folder / "logs", CONFIG))
    assert not list(folder.glob("out/_lanes/parcel*"))
