"""The one winner that the forecast and the replay choose, and the baseline that both speak of."""

from functools import cache

import numpy as np
import pyarrow as pa
import pytest

import forecast_worlds as worlds
from bandit_core.results.forecast import Forecast, headline, percent
from bandit_core.results.outcome import Outcome
from bandit_core.results.schemas import FORECAST
from bandit_core.settings import load_settings
from bandit_core.stats.spread import chance_best, predicted
from helpers import store_of

RATES = np.array([0.1, 0.2, 0.4])


def evaluated(config, policies=("ucb1", "exp4p"), count=6000):
    """Evaluate a log whose logger shows the middle arm four times in five."""
    means, odds = (np.tile(row, (count, 1)) for row in (RATES, [0.1, 0.8, 0.1]))
    known = worlds.logged(np.random.default_rng(0), means, odds)
    settings = load_settings({"forecast": {"draws": 4}} | config, list(policies), 4)
    return store_of([known.block]).evaluate(settings)


@pytest.mark.parametrize(("better", "best"), [("higher", 0.4), ("lower", 0.1)])
def test_lifts_and_the_sentence_follow_the_logger(better, best):
    config = {"log": {"better": better}, "replay": {"baseline": "logged", "learn_fraction": 0.3}}
    result = evaluated(config, ["thompson", "uniform"])
    learner, uniform = result.forecast.to_pylist()
    assert learner["baseline"] == "logged"
    assert learner["relative_lift_low"] < best / 0.21 - 1 < learner["relative_lift_high"]
    assert learner["split_relative_lift"] == pytest.approx(best / 0.21 - 1, abs=0.2)
    assert uniform["relative_lift_low"] < RATES.mean() / 0.21 - 1 < uniform["relative_lift_high"]
    assert uniform["split_normalized_value"] == pytest.approx(1)
    assert learner["chance_best_either_way"] > 0.95
    claim = result.verdict.splitlines()[0]
    assert f"thompson would {'earn the most' if better == 'higher' else 'cost the least'}" in claim
    assert "over logged" in claim and "uniform" not in claim


def test_a_policy_as_the_baseline_has_no_lift_and_is_no_winner():
    result = evaluated({"replay": {"baseline": "ucb1", "learn_fraction": 1}})
    baseline, rival = result.forecast.to_pylist()
    assert [baseline["relative_lift_low"], baseline["relative_lift_high"]] == pytest.approx(
        [0, 0], abs=1e-6
    )
    assert rival["relative_lift"] == pytest.approx(rival["value"] / baseline["value"] - 1, abs=0.01)
    assert rival["split_value"] == rival["value"]
    assert "no policy is sure to beat ucb1; exp4p comes closest" in result.verdict


@cache
def replayed():
    """Return a replay's verdict in which ucb1 and thompson are level, and both beat `blind`."""
    found = []
    with pytest.MonkeyPatch.context() as patch:
        of = Outcome.of
        patch.setattr(
            Outcome, "of", lambda *args, **more: found.append(of(*args, **more)) or found[-1]
        )
        policies = [{"name": "ucb1"}, {"name": "thompson"}, {"name": "uniform", "label": "blind"}]
        known = worlds.logged(np.random.default_rng(0), np.tile(RATES, (20_000, 1)))
        store_of([known.block]).evaluate(load_settings({"policy": policies}, seeds=4))
    return found[-1].judged


def table_of(radius=0.05, **lifts):
    """Make a forecast from each policy's lifts: with all traffic learning, and with a tenth."""
    rows = []
    for policy, both in lifts.items():
        row = {"policy": policy, "regret": 0.0, "chance_best_either_way": 0.999, "trusted": True}
        row |= {"baseline": "uniform", "learn_fraction": 0.1, "traffic": 1.0}
        for way, lift in zip(("", "split_"), both, strict=True):
            row |= {f"{way}value": 0.2 * (1 + lift), f"{way}relative_lift": lift}
            row |= {f"{way}relative_lift_low": lift - radius}
            row |= {f"{way}relative_lift_high": lift + radius}
        rows.append(row)
    return pa.Table.from_pylist(rows, FORECAST)


def test_each_policy_counts_in_its_better_way_and_a_line_says_when_that_matters():
    table = table_of(ucb1=(0.3, 0.2), thompson=(0.04, 0.34))
    claim, _, note = headline(table, replayed()).splitlines()
    assert "thompson would earn the most (+34.0% over uniform" in claim
    assert "with 10% learning and the rest greedy" in claim and claim.endswith("over 95%.")
    assert "with all traffic learning, thompson would fall behind ucb1" in note


def test_the_replay_decides_where_it_can_tell():
    judged = replayed()
    leader = max(judged.gains, key=lambda label: judged.gains[label].value)
    other = "ucb1" if leader == "thompson" else "thompson"
    level = headline(table_of(**{leader: (0.2, 0.2), other: (0.5, 0.5)}), judged)
    assert level.endswith(f"so the forecast decides: choose {other}.")

    table = table_of(**{leader: (0.2, 0.2), "blind": (0.5, 0.5)})
    measured, foreseen = headline(table, judged).splitlines()
    assert measured.startswith("Measured by replay: ")
    assert foreseen.endswith(f"has measured it behind {leader}, so choose {leader}.")
    first, *_ = shown = Forecast(table, judged).shown
    assert first.policy == leader and {row.chance_best for row in shown} == {None}

    unsure = table_of(radius=1, **{leader: (0.2, 0.2), other: (0.5, 0.5)})
    assert headline(unsure, judged).endswith(f"has measured one, so choose {leader}.")


def test_a_table_without_the_later_columns_is_still_worded():
    row = {"policy": "ucb1", "value": 0.3, "regret": 0.1, "chance_best": 1.0, "trusted": True}
    row |= {"normalized_value": 1.5, "normalized_value_low": 1.4, "normalized_value_high": 1.6}
    table = pa.Table.from_pylist([row | {"traffic": 1.0}], FORECAST)
    assert "ucb1 would beat uniform (+50.0% over uniform, 95% interval +40.0% to +60.0%" in (
        headline(table, replayed())
    )


def test_an_error_that_all_runs_share_widens_intervals_and_evens_chances():
    rng = np.random.default_rng(0)
    runs = rng.normal(10, 0.3, (9, 4000))
    _, low, high = predicted(runs[:8] + rng.normal(0, 1, 4000), np.inf, 1.0)
    assert ((low <= runs[8]) & (runs[8] <= high)).mean() == pytest.approx(0.95, abs=0.02)
    pair = rng.normal([10, 11], 0.01, (8, 2))
    assert chance_best(pair)[1] > 0.999
    assert chance_best(pair, np.full(2, 0.5**0.5))[1] == pytest.approx(0.84, abs=0.02)
    assert chance_best(pair[:, [0, 0]], np.ones(2)).tolist() == [0.5, 0.5]
    assert percent(1.0) == "over 95%"
