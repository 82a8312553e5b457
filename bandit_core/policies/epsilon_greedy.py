"""ε-greedy on the cluster experts' importance-weighted reward sums."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import Count, Fraction, checked
from bandit_core.policies.parts.experts import credit_clusters
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.parts.scores import linear_scores, play_best


@leaf
def weigh_by_sums(view: View) -> None:
    """Use each arm's sums as its weights."""
    for j in range(len(view.pool)):
        for b in range(view.rows.shape[1]):
            view.weights[j, b] = view.rows[view.pool[j], b]


@leaf
def _explore(view: View, x: np.ndarray, scores: np.ndarray, p: np.ndarray) -> None:
    play_best(scores, view.params[0], p)


@leaf
def _bound(
    view: View,
    x: np.ndarray,
    first: int,
    count: int,
    scores: np.ndarray,
    arms: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(count):
        beaten = False
        for j in range(len(view.pool)):
            beaten |= scores[j, i] > scores[arms[first + i], i]
        out[i] = view.params[0] / len(view.pool) if beaten else np.inf


class EpsilonGreedy(Policy):
    """Plays the highest Σ_b d_b Y_bj, and with probability `epsilon` any arm of the pool.

    >>> policy = EpsilonGreedy(n_clusters=1, n_arms=2, epsilon=0.1)
    >>> policy.update([1.0], 1, 1.0)
    >>> policy.probabilities([1.0])
    array([0.05, 0.95])
    """

    rule = Rule(weigh_by_sums, linear_scores, _explore, credit_clusters, _bound)
    context = "memberships"

    @checked
    def __init__(
        self, *, n_clusters: Count, n_arms: Count | None = None, epsilon: Fraction = 0.1
    ) -> None:
        self._set_up(n_arms, n_clusters, [epsilon], Sums(1, n_clusters, averaged=True))
