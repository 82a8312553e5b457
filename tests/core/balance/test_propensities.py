"""The tests of the propensities, with quick forms of benchmarks/verdicts/propensities.py."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from bandit_core import evaluate
from bandit_core.balance.findings import Findings
from bandit_core.balance.sums import BalanceSums
from bandit_core.simulator.stationary import block_of
from bandit_jobs import Results
from bandit_jobs.cli import app
from harness import deployed
from helpers import inspected
from propensities import (
    SIGNS,
    SOUND,
    WRONG,
    evaluated,
    ignores_a_segment,
    keep_their_arm,
    leaks,
    log_of,
    rich_segment,
    shares,
    writes_one_in_k,
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", WRONG)
def test_an_unfit_log_is_warned_of_and_gives_no_false_verdict(name):
    sign = "gap" if "never sees" in name else "leak" if "leak" in name else "blocked"
    assert shares(WRONG[name], 2) == dict.fromkeys(["sure", *SIGNS], 0) | {sign: 1}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_log_is_left_alone(name):
    found = shares(SOUND[name], 3)
    assert [found[sign] for sign in SIGNS] == [0, 0, 0]


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("category", "where `device` is '"),
        ("number", "where `age` is from "),
        ("memberships", "largest membership is number "),
    ],
)
def test_the_verdict_names_the_segment_and_the_cause(rng, kind, words):
    result = evaluated(*ignores_a_segment(rng, kind))
    row = deployed(result.comparisons)
    assert row["lift_low"] > 0
    assert row["verdict"] == row["anytime_verdict"] == "unclear"
    assert words in result.verdict and "leans by this context" in result.verdict


def test_a_segment_that_appears_late_is_tested_too(rng):
    late = (np.arange(40_000) > 30_000) & (rng.random(40_000) < 0.1)
    arm = (rng.random(len(late)) < np.where(late, 0.8, 0.5)) * 1
    log = log_of(arm, arm * 0, 0.5, app=np.where(late, "new", "old"))
    settings = {"context": ["app"], "propensity": "uniform"}
    assert "where `app` is 'new'" in evaluated(log, settings).verdict


def test_a_bad_day_is_named(rng):
    day = np.arange(28_000) // 2000
    arm = (rng.random(len(day)) < np.where(day == 8, 0.8, 0.5)) * 1
    verdict = evaluated(log_of(arm, arm * 0, 0.5), {}).verdict
    assert "Arm 1 " in verdict and " 2026-01-09 " in verdict


def test_one_favourite_among_many_arms_is_found(rng):
    assert (
        "Arm 0 was logged more often"
        in evaluated(*writes_one_in_k(rng, arms=200, events=3000)).verdict
    )


def test_one_arms_chance_shows_even_if_no_column_explains_it(rng):
    chance = rng.choice([0.44, 0.56], 30_000)
    arm = (rng.random(len(chance)) < chance) * 1
    assert "the chance of one fixed arm" in evaluated(log_of(arm, arm * 0, chance), {}).verdict


@pytest.mark.parametrize("lean", [0, 0.3])
def test_pools_may_change_with_every_event(rng, lean):
    first, young = rng.integers(6, size=10_000), rng.random(10_000) < 0.5
    arm = first + (rng.random(len(first)) < np.where(young, 0.5 + lean, 0.5 - lean))
    pools = [[a, a + 1] for a in first.tolist()]
    log = log_of(arm, arm * 0, 0.5, first, pool=pools, young=young * 1)
    assert ("`young`" in evaluated(log, {"context": ["young"]}).verdict) == bool(lean)


@pytest.mark.parametrize("chance", [0.5, 0.7])
def test_a_thinned_log_is_tested_by_its_weights(rng, chance):
    arm = (rng.random(20_000) < chance) * 1
    keep = np.where(arm, 0.25, 1.0)
    kept = rng.random(len(arm)) < keep
    columns = {"propensity": 0.5 * keep[kept], "weight": 1 / keep[kept]}
    sums = BalanceSums()
    sums.add(block_of(arm[kept], arm[kept] * 0, 2, **columns))
    assert bool(Findings.of(sums.flush()).excess) == (chance != 0.5)


def test_a_gap_withholds_only_the_verdicts_that_rest_on_it(rng):
    log, settings = rich_segment(rng, events=100_000)
    pays = np.maximum(log["reward"], (log["arm"].to_numpy() == 1) & (rng.random(len(log)) < 0.01))
    log = log.set_column(2, "reward", pa.array(pays)).append_column("one", [np.ones(len(log), int)])
    policies = [{"name": "fixed", "column": name, "label": name} for name in ("pick", "one")]
    result = evaluate(
        log,
        {
            "log": settings | {"arms": list("0123")},
            "policy": policies,
            "replay": {"baseline": "logged"},
        },
    )
    assert "Arm 0 was never shown where `vip` is 1, in " in result.warnings[0]
    in_the_gap, beside_it = result.comparisons.to_pylist()[1::2]
    assert (in_the_gap["verdict"], beside_it["verdict"]) == ("unclear", "better")
    assert in_the_gap["value_low"] < 0.008 * 0.6 + 0.992 * 0.0224 < in_the_gap["value_high"]
    assert beside_it["value_high"] - beside_it["value"] < 0.004


def test_a_leak_withholds_only_its_own_verdict(rng):
    log, _ = leaks(rng)
    pays = np.maximum(log["reward"], (log["arm"].to_numpy() == 1) & (rng.random(len(log)) < 0.1))
    log = log.set_column(2, "reward", pa.array(pays)).append_column("one", [np.ones(len(log), int)])
    policies = [{"name": "fixed", "column": name, "label": name} for name in ("pick", "one")]
    result = evaluate(log, {"log": {"arms": list("01234")}, "policy": policies})
    assert [row["verdict"] for row in result.comparisons.to_pylist()[1::2]] == ["unclear", "better"]
    assert result.verdict.startswith("one is ahead") and "No verdict for pick" in result.verdict


def test_a_leak_shows_in_a_column_of_probabilities(rng):
    log, _ = leaks(rng)
    log = log.append_column("target", [np.equal(log["pick"], log["arm"]) * 1.0])
    result = evaluate(log, {"policy": [{"name": "fixed", "probability": "target"}]})
    assert "The picks in `target` match the logged arm" in result.verdict


def test_unnamed_users_who_keep_their_arm_are_the_first_suspect(rng):
    log, _ = keep_their_arm(rng, users=40)
    log = log.rename_columns({"person": "user_id"})
    result = evaluated(log, {"context": ["device"]})
    assert result.warnings[0].startswith("The values of `user_id` repeat")
    assert "Likely cause: users keep their arm, and `user` is not set" in result.verdict


def test_the_forecast_names_no_winner_on_wrong_propensities(rng):
    log, _ = writes_one_in_k(rng, events=3000)
    result = evaluate(
        log, {"forecast": {"draws": 2}, "replay": {"window": "7d"}}, policies=["ucb1"]
    )
    assert result.forecast["trusted"].to_pylist() == [False]
    assert "not to be trusted, because the log disproves its propensities" in result.verdict


def test_any_parts_of_a_log_add_up_to_the_same_sums(rng):
    count = 6000
    columns = {
        "numbers": np.where(rng.random((count, 2)) < 0.2, np.nan, rng.normal(size=(count, 2))),
        "categories": rng.integers(2**64, size=400, dtype=np.uint64)[
            rng.integers(400, size=(count, 1))
        ],
        "user": rng.integers(1, 500, count, np.uint64),
        "propensity": rng.uniform(0.001, 0.1, count),
    }
    block = block_of(rng.integers(50, size=count), np.zeros(count), 50, **columns)
    whole, parts = BalanceSums(), BalanceSums()
    whole.add(block)
    for rows in np.split(rng.permutation(count), [1, 20, 700, 3000]):
        part = BalanceSums()
        part.add(block.take(rows))
        parts.absorb(part.flush())
    np.testing.assert_equal(parts.state(), whole.flush().state())


def test_the_job_its_gate_its_results_and_inspect_agree(rng, tmp_path):
    log, settings = ignores_a_segment(rng)
    config, logs, out = tmp_path / "settings.toml", tmp_path / "logs", tmp_path / "out"
    config.write_text(
        '[log]\ncontext = ["device"]\narms = [0, 1]\n[replay]\nwindow = "1d"\nshards = 2\nsync = "2d"\n'
        '[[policy]]\nname = "fixed"\ncolumn = "pick"'
    )
    logs.mkdir()
    words = ["run", logs, "--out", out, "--config", config, "--engine", "local"]
    for name, rows in (("b", log[15_000:]), ("a", log[:14_000]), ("late", log[14_000:15_000])):
        pq.write_table(rows, logs / f"{name}.parquet")
        ran = CliRunner().invoke(app, [*map(str, words), "--fail-unless-better", "fixed"])
        assert ran.exit_code == 3, ran.output
    expected, stored = evaluated(log, settings), Results(out)
    assert stored.verdict == expected.verdict
    assert stored.warnings[:1] == expected.warnings[:1] == inspected(logs, config)["warnings"]


@pytest.mark.parametrize("name", ["bts-all.csv.gz", "random-all.csv.gz"])
def test_the_open_bandit_samples_pass(shared, name):
    context = [f"user_feature_{i}" for i in range(4)]
    said = str(inspected(shared / "data" / "obd" / name, {"log": {"context": context}})["warnings"])
    assert not [sign for sign in SIGNS.values() if sign in said]
