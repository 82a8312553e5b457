"""Intervals follow the rewards that a log has, and not the width of `reward_range`."""

import re

import numpy as np
import pytest

from bandit_core.stats.shape import reward_shape
from harness import deployed
from revenue import judged, outcomes, purchases


def shape_of(rewards):
    count, *powers = (np.sum(np.asarray(rewards, float) ** power) for power in range(5))
    return reward_shape(np.array([count, powers[0], count, *powers[:2]]), *powers[2:])


@pytest.mark.parametrize(
    ("rewards", "ends"),
    [
        ([0] * 97 + [1] * 3, (0, 1)),
        ([0] * 97 + [0.005] * 3, (0, 0.005)),
        ([1] * 97 + [0.995] * 3, (0.995, 1)),
        ([0.5] * 97 + [0.51] * 3, (0.5, 0.51)),
        ([0.5] * 96 + [0.4, 0.6] * 2, (0.4, 0.6)),
        ([0] * 100, (0, 1)),
        ([0.3] * 100, (0, 1)),
        ([], (0, 1)),
    ],
)
def test_imaginary_rewards_are_like_the_real_ones_or_else_span_the_range(rewards, ends):
    assert shape_of(rewards)[:2] == pytest.approx(ends, abs=1e-6)


def test_a_lift_in_revenue_is_found():
    assert outcomes(20, 80_000, 0.2)["verdict"] >= 0.8


def test_heavy_tails_make_few_false_winners():
    assert outcomes(50, 10_000, 0, sigma=2)["verdict"] <= 0.06


def test_the_intervals_of_the_summary_cover_revenue():
    found = outcomes(40, 10_000, 0)
    assert min(found[f"{name} covers"] for name in ("ectr", "ips", "dr")) >= 0.9


@pytest.mark.parametrize(
    ("sign", "low", "high"), [(1, 0, 1e6), (1, -1e4, 1e4), (1, -3e4, 1e4), (-1, -1e4, 0)]
)
def test_the_range_and_the_rewards_place_in_it_change_no_interval(sign, low, high):
    arm, amount = purchases(np.random.default_rng(0), 40_000, 0.8)
    usual, other = judged(arm, amount), judged(arm, sign * amount, low, high)
    for table, name in [
        ("comparisons", "lift"),
        ("comparisons", "lift_anytime"),
        ("summary", "ectr"),
    ]:
        rows = [deployed(getattr(result, table)) for result in (usual, other)]
        widths = [row[f"{name}_high"] - row[f"{name}_low"] for row in rows]
        assert widths[1] * (high - low) == pytest.approx(widths[0] * 1e4, rel=0.01)
    assert deployed(other.comparisons)["anytime_verdict"] == ("better" if sign > 0 else "worse")


@pytest.mark.parametrize("events", [2000, 20_000])
def test_the_events_needed_are_those_of_the_real_rewards(events):
    verdict = judged(*purchases(np.random.default_rng(1), events, 0)).verdict
    more = int(re.search(r"about ([\d,]+) more events", verdict)[1].replace(",", ""))
    # An event's variance is e / 0.05 − 1 squared means, and four times that in the difference.
    assert events + more == pytest.approx(2.8**2 * 4 * (np.e / 0.05 - 1) / 0.05**2 / 0.9, rel=0.4)
