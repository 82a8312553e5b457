import json
import os

import pytest

from bandit_core import InputError, __version__, evaluate
from bandit_core.settings import load_settings
from bandit_jobs.pipeline import job
from bandit_jobs.pipeline.setting_changes import refuse_conflicts
from helpers import HOUR, START, assert_same_results, make_rows, open_table, write_csv

STORED = {"policy": [{"name": "exp4p", "delta": 0.05}]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replay": {"window": "1d"}}, r"\[replay\] `window` is now '1d', but was '1h'.*--rebuild"),
        ({"replay": {"shards": 2}}, "`shards` is now 2"),
        ({"log": {"reward": "sale"}}, r"\[log\] `reward` is now 'sale', but was not set"),
        (
            {"policy": [{"name": "exp4p"}]},
            "`delta` of policy exp4p is now 0.01.*`label` of its own",
        ),
        ({"policy": [{"name": "exp4p", "delta": 0.05, "n_arms": 2}]}, "`n_arms` of policy exp4p"),
        ({"policy": [{"name": "exp4", "label": "exp4p"}]}, "`name` of policy exp4p"),
    ],
)
def test_a_change_that_would_make_stored_results_wrong_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        refuse_conflicts(load_settings(STORED), load_settings(STORED | change), "DIR")


def test_a_harmless_change_is_let_through():
    harmless = {
        "log": {"max_reject_rate": 0.5},
        "replay": {"window": "60m", "sync": "2h", "seeds": 4, "baseline": "logged"},
        "policy": [{"name": "exp4p", "delta": 0.05, "floor": "lift"}, {"name": "exp4"}],
    }
    assert refuse_conflicts(load_settings(STORED), load_settings(harmless), "DIR") is None


@pytest.mark.heavy_on_spark
def test_a_bad_night_fails_until_it_is_mended_and_every_run_is_recorded(run_job, tmp_path):
    logs, out, rows = tmp_path / "logs", tmp_path / "out", make_rows(2000)
    write_csv(logs / "a.csv", rows[:1900])
    run_job(logs, out)
    with pytest.raises(InputError, match="`learn_fraction` is now"):
        run_job(logs, out, {"replay": {"learn_fraction": 1}})

    write_csv(logs / "b.csv", [row | {"propensity": 0} for row in rows[1900:1910]] + rows[1910:])
    for _ in range(2):
        with pytest.raises(
            InputError, match=r"10 of 100 .* in \S+b.csv: the propensity is not between"
        ):
            run_job(logs, out)
    assert open_table(out, "rejects")["line"].to_pylist() == list(range(2, 12))
    write_csv(logs / "b.csv", rows[1900:])
    write_csv(logs / "c.csv", [{k: v for k, v in row.items() if k != "d2"} for row in rows[:9]])
    with pytest.raises(
        InputError, match=r"has .* 2 memberships, but \S+c.csv has .* 1 memberships"
    ):
        run_job(logs, out)
    (logs / "c.csv").unlink()
    run_job(logs, out)
    assert_same_results(out, evaluate(logs), ["summary", "metrics", "rejects"])

    runs = open_table(out, "runs").sort_by("started_at").to_pylist()
    assert [run["outcome"] for run in runs] == ["success", *["failed"] * 4, "success"]
    assert [(run["events"], run["rejected"]) for run in runs[2:4]] == [(90, 10), (0, 0)]
    assert (runs[0]["version"], runs[0]["events"], runs[0]["late"]) == (__version__, 1900, 0)
    assert load_settings(json.loads(runs[0]["settings"])) == load_settings()
    assert runs[0]["duration_seconds"] > 0


def test_a_new_arm_in_a_log_without_pools_changes_the_past_and_tables_get_tidied(
    run_job, tmp_path, monkeypatch
):
    monkeypatch.setattr(job, "_TIDY_EVERY", 1)
    logs, out, config = tmp_path / "logs", tmp_path / "out", {"log": {"propensity": "uniform"}}
    stray = write_csv(out / "metrics" / "part-of-a-killed-run.parquet", make_rows(1))
    os.utime(stray, (START, START))
    for night in range(3):
        rows = make_rows(300, hours=4, start=START + 4 * night * HOUR)
        rows = [{k: v for k, v in row.items() if k != "pool"} for row in rows]
        write_csv(logs / f"{night}.csv", rows)
        run_job(logs, out, config)
    assert_same_results(out, evaluate(logs, config))
    assert not stray.exists()


@pytest.mark.heavy_on_spark
def test_clicks_that_repeat_last_nights_ids_fail_the_run_until_their_file_is_gone(
    run_job, tmp_path
):
    logs, out = tmp_path / "logs", tmp_path / "out"
    rows = [row | {"event_id": i} for i, row in enumerate(make_rows(600))]
    write_csv(logs / "a.csv", rows)
    run_job(logs, out)
    clicks = [row | {"reward": 1, "timestamp": START + 13 * HOUR} for row in rows[:30]]
    write_csv(logs / "clicks.csv", clicks)
    with pytest.raises(InputError, match=r"30 rows, most of all in \S+clicks.csv, .* `combine`"):
        run_job(logs, out)
    (logs / "clicks.csv").unlink()
    run_job(logs, out)
    assert_same_results(out, evaluate(logs), ["summary", "metrics", "rejects"])
