"""The state of a policy that takes no context: each arm's plays and the sum of their rewards."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.policies.parts.rule import View
from bandit_core.policies.parts.scores import play_best

PLAYS, REWARD = range(2)
"""The places in an arm's row of sums."""

MEAN, INDEX = range(2)
"""The places in an arm's weights: its score, and the number that the learner maximises."""


@leaf
def count_play(view: View, x: np.ndarray, p: np.ndarray, arm: int, reward: float) -> None:
    """The `learn` step: add one play and its reward to the arm's sums."""
    view.rows[view.pool[arm], PLAYS] += 1.0
    view.rows[view.pool[arm], REWARD] += reward


@leaf
def play_index(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    """The `explore` step: play the arm with the highest index."""
    play_best(view.weights[: len(p), INDEX], 0.0, p)
