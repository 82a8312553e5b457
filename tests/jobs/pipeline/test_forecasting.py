from pathlib import Path

import pytest
from deltalake import DeltaTable

from bandit_core import evaluate
from bandit_jobs import Results
from helpers import FORECASTS, RESULTS, assert_same_results, make_rows, open_table, write_csv

ROWS = make_rows(1200, skew=True)
POLICIES = {"policy": [{"name": "exp4p"}, {"name": "own_policies.Averages"}]}
ON = POLICIES | {"forecast": {"draws": 2}}


@pytest.mark.heavy_on_spark
def test_the_forecast_keeps_the_promise_and_touches_no_other_table(run_job, tmp_path, monkeypatch):
    logs, out = tmp_path / "logs", tmp_path / "out"

    def versions(*names):
        return [DeltaTable(out / name).version() for name in names]

    write_csv(logs / "b.csv", ROWS[500:])
    run_job(logs, out, ON)
    write_csv(logs / "a.csv", ROWS[:500])
    run_job(logs, out, ON)
    expected = evaluate(write_csv(tmp_path / "all.csv", ROWS), ON)
    assert_same_results(out, expected, RESULTS + FORECASTS)
    assert (Results(out).verdict, Results(out).warnings) == (expected.verdict, expected.warnings)

    others, own = versions(*RESULTS, "events", "state", "rejects"), versions(*FORECASTS)
    assert run_job(logs, out, ON).forecast.to_pylist() == expected.forecast.to_pylist()
    assert versions(*FORECASTS) == own

    more = POLICIES | {"forecast": {"draws": 2, "traffic": 2}}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("bandit_core.logs.storage.files.Files.write", failing_on("_forecast.json"))
        run_job(logs, out, more)
    assert set(open_table(out, "forecast")["traffic"].to_pylist()) == {2}
    run_job(logs, out, ON)
    assert_same_results(out, expected, FORECASTS)

    run_job(logs, out, POLICIES)
    assert [len(open_table(out, name)) for name in FORECASTS] == [0, 0]
    assert "orecast" not in Results(out).verdict
    assert versions(*RESULTS, "events", "state", "rejects") == others


def failing_on(name):
    return lambda _, place, text: 1 / 0 if place.endswith(name) else Path(place).write_text(text)
