"""Verdicts allow for days that differ, and the sentence tells when the last ones disagree."""

import numpy as np
import pytest

from bandit_core.estimators.daily_sums import DAY_FIELDS, MOST_PERIODS, DailySums
from days import daily_log, ended, outcomes, rates_of
from harness import deployed, replayed


def log_of(rates, a_day=3000, wobble=0.0):
    return daily_log(np.random.default_rng(0), rates, a_day, wobble)


def width(result):
    row = deployed(result.comparisons)
    return row["lift_high"] - row["lift_low"]


def test_equal_arms_that_wobble_seldom_have_a_winner():
    found = outcomes(40, rates_of(14), 2500, wobble=0.2)
    assert found["winner"] <= 0.12 < 0.2 < found["as one day"]
    assert found["recent"] <= 0.05


def test_steady_days_cost_little_power_and_raise_no_alarm():
    found = outcomes(30, rates_of(14, 0.15), 1200)
    assert found["winner"] >= found["as one day"] - 0.1 > 0.6
    assert found["recent"] == 0


def test_a_learner_that_improves_wins_and_raises_no_alarm():
    growing = rates_of(8, np.linspace(1, 3, 8))
    found = outcomes(5, growing, 4000, policy="epsilon_greedy")
    assert (found["winner"], found["recent"]) == (1, 0)


@pytest.mark.parametrize(("better", "lift"), [("higher", [0, 2, 2, 2]), ("lower", [0, -1, -1, -1])])
def test_a_learners_leap_is_no_wobble(better, lift):
    result = replayed(
        log_of(rates_of(4, lift), 10_000), ["thompson"], {"better": better}, learn_fraction=0.5
    )
    assert deployed(result.comparisons)["anytime_verdict"] == "better"


def test_three_days_are_too_few_to_show_wobble():
    block = log_of(rates_of(3, [0, 1, 0]))
    by_day = width(replayed(block, ["fixed"]))
    block.columns["time"] = block.time // 3
    assert by_day == pytest.approx(width(replayed(block, ["fixed"])), rel=0.25)


@pytest.mark.parametrize("baseline", ["uniform", "logged"])
@pytest.mark.parametrize(
    "replay", [{"window": "7h"}, {"window": "3d"}, {"shards": 2, "sync": "5d"}]
)
def test_days_are_the_same_whatever_the_window(replay, baseline):
    block = log_of(rates_of(10), wobble=0.4)
    one_window = width(replayed(block, ["fixed"], baseline=baseline))
    assert width(replayed(block, ["fixed"], baseline=baseline, **replay)) == pytest.approx(
        one_window
    )
    assert one_window > 1.5 * width(replayed(log_of(rates_of(10)), ["fixed"], baseline=baseline))


@pytest.mark.parametrize(
    ("before", "after", "told"),
    [
        (1, 0, True),
        (1, -0.5, True),
        (-0.8, 0, True),
        (0.25, -0.75, True),
        (1, 2, False),
        (2, 1.5, False),
    ],
)
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_the_sentence_tells_of_a_change_that_matters(before, after, told, better):
    block = log_of(rates_of(28, [before] * 21 + [after] * 7), 1500)
    verdict = replayed(block, ["fixed"], {"better": better}).verdict
    assert ("the recent days disagree: since 1970-01-22" in verdict) == told, verdict
    assert ("recent" in verdict) == told


def test_a_learners_gain_that_has_ended_is_told_of():
    assert "recent" in replayed(log_of(ended(28, 1.0)), ["epsilon_greedy"]).verdict


def test_the_sums_by_day_stay_small_and_lose_nothing():
    days = DailySums.empty(1)
    for day in [*range(-5, 360), 359, 20_000]:
        days.add(day, np.ones((1, 2, len(DAY_FIELDS))))
    assert len(days.periods) <= MOST_PERIODS
    assert days.length == 8
    assert days.sums[:, 0, 0, 0].tolist() == [5, *[8] * 44, 9, 1]
