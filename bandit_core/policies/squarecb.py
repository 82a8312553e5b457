"""SquareCB (Foster and Rakhlin 2020), with ridge regression as its oracle."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.policies.parts import ridge as regression
from bandit_core.policies.parts import shared_ridge
from bandit_core.policies.parts.arguments import Count, Fraction, Index, Positive, checked
from bandit_core.policies.parts.rule import ROUNDS, Rule, View
from bandit_core.policies.parts.scores import linear_scores
from bandit_core.policies.parts.shared_ridge import Linear

SCALE, EXPONENT = 2, 3


@leaf
def _explore(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    gamma = view.params[SCALE] * view.totals[ROUNDS] ** view.params[EXPONENT]
    best, left, ties = -np.inf, 1.0, 0
    for mean in means:
        best = max(best, mean)
    for j in range(len(p)):
        p[j] = 0.0 if means[j] == best else 1.0 / (len(p) + gamma * (best - means[j]))
        left, ties = left - p[j], ties + (means[j] == best)
    for j in range(len(p)):
        p[j] = left / ties if means[j] == best else p[j]


class SquareCB(Linear):
    """Plays an arm that is predicted to pay Δ less than the best with probability 1 / (K + γ Δ).

    After t rounds, γ = `gamma_scale` · t^`gamma_exponent`.
    """

    rule = Rule(regression.prepare_ridge, linear_scores, _explore, regression.learn_ridge)
    shared_rule = Rule(shared_ridge.prepare, linear_scores, _explore, shared_ridge.learn)

    @checked
    def __init__(
        self,
        *,
        n_features: Count,
        n_arms: Count | None = None,
        gamma_scale: Positive = 10.0,
        gamma_exponent: Fraction = 0.5,
        ridge: Positive = 1.0,
        shared: bool = False,
        n_arm_features: Index = 0,
    ) -> None:
        self._set_up_linear([gamma_scale, gamma_exponent])
