"""The warning that rewards fill a sliver of `reward_range`."""

import re

import numpy as np
import pandas as pd
import pytest

from bandit_core import evaluate
from ranges import SOUND, WIDE, revenue, warned


def said(rewards, ends, policy="ucb1", **log):
    rows = {"time": np.arange(len(rewards)), "arm": np.arange(len(rewards)) % 2, "reward": rewards}
    config = {"log": {"propensity": "uniform", "reward_range": ends} | log}
    result = evaluate(pd.DataFrame(rows), config, policies=[policy])
    return " ".join(warning for warning in result.warnings if "sliver" in warning)


PAID = np.random.default_rng(0).random(2_000) < 0.1


@pytest.mark.parametrize(
    ("rewards", "ends", "suggested"),
    [
        (50 * PAID, [0, 10_000], "[0, 50]"),
        (0.003 * PAID, [0, 1], "[0, 0.003]"),
        (1 * PAID, [-1_000, 1_000], "[0, 1]"),
        (-7 * PAID, [-1_000, 0], "[-7, 0]"),
        (980 + 13 * PAID, [0, 1_000], "[980, 1000]"),
    ],
)
def test_the_suggested_range_holds_every_reward_and_ends_the_warning(rewards, ends, suggested):
    assert f"Set reward_range = {suggested} under [log]" in said(rewards, ends)
    assert said(rewards, [float(end) for end in suggested[1:-1].split(",")]) == ""


def test_where_outliers_stretch_the_range_a_cap_is_suggested():
    rewards = revenue(np.random.default_rng(0), 200_000).clip(0, 300)
    rewards[7] = 4_000
    cap = float(re.search(r"cap them at (\d+) in the log", said(rewards, [0, 4_000]))[1])
    assert said(rewards.clip(0, cap), [0, cap]) == ""


def test_it_speaks_of_costs_and_only_to_runs_that_learn():
    assert said(50 * PAID, [0, 10_000], better="lower").startswith("The costs fill")
    assert said(50 * PAID, [0, 10_000], "uniform") == ""
    assert said(0 * PAID, [0, 10_000]) == ""


@pytest.mark.parametrize("name", SOUND | WIDE)
def test_only_wide_ranges_are_warned_of(name):
    assert warned(2, *(SOUND | WIDE)[name]) == (name in WIDE)
