"""The output folders that releases made of `rich_log`. Their log files are gone."""

import shutil
from pathlib import Path

import pytest
from rich_log import STORED_DAYS, write_days

from bandit_core import evaluate
from bandit_jobs import Results
from helpers import FORECASTS, RESULTS, open_table, rows_of, run_on

STORED = sorted(Path(__file__).parent.glob("*/rich"))


@pytest.fixture(params=STORED, ids=lambda path: path.parent.name)
def out(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "out")


def clean_run(folder, days):
    settings = write_days(folder, range(days))
    return evaluate(folder / "logs", settings)


def assert_close(table, expected):
    """Another type of processor may have rounded the stored sums differently."""
    assert rows_of(table) == [pytest.approx(row) for row in rows_of(expected)]


def test_it_opens_whole(out, tmp_path):
    results, expected = Results(out), clean_run(tmp_path / "clean", STORED_DAYS)
    for name in (*RESULTS, *FORECASTS, "rejects", "runs"):
        stored = open_table(out, name)
        assert len(stored)
        assert rows_of(results.arrow(name, stored.column_names)) == rows_of(stored)
    assert results.pending == expected.pending > 0
    for label in ("exp4p", "linucb"):
        user = {"device": "télé", "age": 40}
        served = [
            side.policy(label).probabilities(side.context(label, user), ["a", "b", "c"])
            for side in (results, expected)
        ]
        assert served[0] == pytest.approx(served[1])


def test_it_goes_on_with_the_next_day(run_job, out, tmp_path):
    settings = write_days(tmp_path / "tonight", [STORED_DAYS])
    run_job(tmp_path / "tonight" / "logs", out, settings)
    expected = clean_run(tmp_path / "clean", STORED_DAYS + 1)
    for name in ("summary", "comparisons", "forecast"):
        assert_close(open_table(out, name), getattr(expected, name))
    assert len(open_table(out, "rejects")) == len(expected.rejects)


def test_its_files_count_once_when_they_come_back_elsewhere(local_engine, out, tmp_path):
    settings = write_days(tmp_path / "moved", range(STORED_DAYS))
    run_on(local_engine, tmp_path / "moved" / "logs", out, settings)
    expected = evaluate(tmp_path / "moved" / "logs", settings)
    assert_close(open_table(out, "summary"), expected.summary)
    assert len(open_table(out, "rejects")) == len(expected.rejects)
