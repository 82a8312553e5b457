"""The gate, the terminal, the report and the charts follow `better` and `baseline`."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from bandit_core import InputError, evaluate
from bandit_jobs import Results
from bandit_jobs.cli import app
from bandit_jobs.report.page import write_report
from helpers import assert_same_results, run_on

RATES, LOGGING = np.array([0.4, 0.1, 0.2]), np.array([0.6, 0.2, 0.2])
POLICIES = [{"name": "fixed", "column": "pick"}, {"name": "thompson"}]


@pytest.fixture
def log(tmp_path):
    rng = np.random.default_rng(0)
    arm = rng.choice(3, 12_000, p=LOGGING)
    rows = {"time": 1_767_225_600 + np.arange(len(arm)), "arm": arm, "propensity": LOGGING[arm]}
    rows |= {"reward": (rng.random(len(arm)) < RATES[arm]) * 1, "pick": 0, "pool": "0|1|2"}
    (tmp_path / "logs").mkdir()
    pd.DataFrame(rows).to_csv(tmp_path / "logs" / "a.csv", index=False)
    return tmp_path / "logs"


def run(log, settings, *flags):
    policies = '[[policy]]\nname = "fixed"\ncolumn = "pick"\n[[policy]]\nname = "thompson"'
    (config := log.with_name("settings.toml")).write_text(f"{settings}\n{policies}")
    words = ["run", log, "--out", log.with_name("out"), "--config", config, "--engine", "local"]
    return CliRunner().invoke(app, [*map(str, words), *flags], catch_exceptions=False)


def page_of(results, folder):
    write_report(results, folder / "report.html")
    return (folder / "report.html").read_text().partition("<script>")[0]


def test_the_gate_shuts_on_a_policy_that_costs_more(log, tmp_path):
    done = run(log, '[log]\nbetter = "lower"', "--fail-unless-better", "fixed")
    assert done.exit_code == 3
    results = Results(tmp_path / "out")
    assert "mean cost" in done.output
    assert f"thompson {results.learned_from('thompson'):,}." in done.output
    assert run(log, '[log]\nbetter = "lower"', "--fail-unless-better", "thompson").exit_code == 0
    page = page_of(results, tmp_path)
    assert page.index("<td>thompson") < page.index("<td>fixed")
    assert f"<td>thompson<td>{results.learned_from('thompson'):,}" in page


def test_a_rebuild_turns_the_direction_of_events_whose_files_are_gone(local_engine, log, tmp_path):
    lower, out = {"log": {"better": "lower"}, "policy": POLICIES}, tmp_path / "out"
    expected = evaluate(log, lower)
    run_on(local_engine, log, out, {"policy": POLICIES})
    (log / "a.csv").unlink()
    with pytest.raises(InputError, match="`better` is now 'lower', but was 'higher'"):
        run_on(local_engine, log, out, lower)
    report = run_on(local_engine, log, out, lower, rebuild=True)
    assert not [warning for warning in report.warnings if "read again" in warning]
    assert_same_results(out, expected)


@pytest.mark.parametrize(
    ("baseline", "name", "mean"), [("logged", "the logger", 0.3), ("fixed", "fixed", 0.4)]
)
def test_ratios_are_to_the_baseline(log, tmp_path, baseline, name, mean):
    output = run(log, f'[replay]\nbaseline = "{baseline}"').output
    results = Results(tmp_path / "out")
    charts = [chart.to_dict() for chart in (results.ectr_chart(), results.learning_chart())]
    assert "uniform" not in output + page_of(results, tmp_path) + str(charts)
    assert f"eCTR over {name}'s" in output
    assert "logged" not in results.verdict and name in results.verdict
    row = next(line.split() for line in output.splitlines() if line.split()[:1] == ["fixed"])
    assert float(row[2]) == pytest.approx(0.4 / mean, abs=0.05)
    for chart in charts:
        (values,) = chart["datasets"].values() if "datasets" in chart else [chart["data"]["values"]]
        last = pd.DataFrame(values).query("policy == 'fixed' and bucket == 'deployment'").iloc[-1]
        assert last.value == pytest.approx(float(row[2]), abs=1e-4)
        assert last.low <= 0.4 / mean <= last.high
