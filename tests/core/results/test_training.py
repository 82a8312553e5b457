"""A served policy says what taught it, and warns unless it is shown to beat the logger."""

import warnings

import numpy as np
import pytest

from bandit_core import InputError, UnprovenPolicyWarning
from bandit_core.simulator.stationary import Stationary
from harness import replayed


def log_of(logging, events=8_000):
    world = Stationary(np.array([[0.1, 0.3, 0.5]]), np.array([logging]))
    return world.log(np.random.default_rng(0), events)


@pytest.mark.parametrize("replay", [{}, {"learning": "weighted"}, {"feedback_delay": "1h"}])
def test_the_count_is_that_of_the_policys_updates(replay):
    result = replayed(log_of([0.2, 0.3, 0.5]), ["thompson", "uniform"], seeds=2, **replay)
    counts = [result.learned_from("thompson", seed) for seed in (0, 1)]
    assert counts == [result.policy("thompson", seed).rounds for seed in (0, 1)]
    assert min(counts) > 50
    assert result.learned_from("uniform") == 0
    with pytest.raises(InputError, match="no seed 2"):
        result.learned_from("thompson", 2)


def test_beating_uniform_is_not_enough():
    result = replayed(log_of([0.01, 0.01, 0.98], 40_000), ["thompson"], learn_fraction=0.3)
    assert "beats uniform" in result.verdict
    taught = f"learned from {result.learned_from('thompson'):,} of 40,000 events"
    with pytest.warns(UnprovenPolicyWarning, match=f'{taught}.*"weighted".*learn_fraction') as seen:
        result.policy("thompson")
    assert seen[0].filename == __file__


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_a_policy_that_beats_the_logger_is_served_quietly(better):
    result = replayed(log_of([0.3, 0.4, 0.3]), ["thompson", "uniform"], {"better": better})
    with warnings.catch_warnings(action="error"):
        result.policy("thompson")
    with pytest.warns(UnprovenPolicyWarning, match="Keep the logger"):
        result.policy("uniform")
