"""Linear Thompson sampling (Agrawal and Goyal 2013)."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.policies.parts import ridge as regression
from bandit_core.policies.parts import shared_ridge
from bandit_core.policies.parts.arguments import Count, Index, NonNegative, Positive, Seed, checked
from bandit_core.policies.parts.rule import ROUNDS, Rule, View
from bandit_core.policies.parts.sampling import draw_key, normal
from bandit_core.policies.parts.scores import linear_scores, play_best
from bandit_core.policies.parts.shared_ridge import Linear

ALPHA, SEED = 2, 3


@leaf
def _prepare(view: View) -> None:
    """Put θ, and after it the draw θ + α L⁻ᵀ z, into each arm's weights."""
    regression.prepare_ridge(view)
    d = view.weights.shape[1] // 2
    for j in range(len(view.pool)):
        inverse, drawn = regression.whitener(view.rows[view.pool[j]], d), view.weights[j, d:]
        key = draw_key(view.params[SEED], view.totals[ROUNDS], j)
        for k in range(d):
            drawn[k] = view.weights[j, k]
        for i in range(d):
            z, key = normal(key)
            for k in range(i + 1):
                drawn[k] += view.params[ALPHA] * inverse[i * d + k] * z


@leaf
def _prepare_shared(view: View) -> None:
    """Likewise with one draw θ + α S z for all arms."""
    shared_ridge.prepare(view)
    k, key = len(view.scratch) // 2, draw_key(view.params[SEED], view.totals[ROUNDS], 0)
    for i in range(k):
        view.scratch[i], key = normal(key)
    shared_ridge.displaced(view, view.scratch[:k], view.params[ALPHA], view.scratch[k:])
    shared_ridge.fold(view, view.scratch[k:], view.weights.shape[1] // 2)


@leaf
def _explore(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    for j in range(len(p)):
        p[j] = 0.0
        for k in range(len(x)):
            p[j] += view.weights[j, len(x) + k] * x[k]
    play_best(p, 0.0, p)


class LinearThompson(Linear):
    """Plays the highest θ̃ᵀx, where θ̃ is drawn from N(θ, α² A⁻¹) anew after each update."""

    rule = Rule(_prepare, linear_scores, _explore, regression.learn_ridge)
    shared_rule = Rule(_prepare_shared, linear_scores, _explore, shared_ridge.learn)

    @checked
    def __init__(
        self,
        *,
        n_features: Count,
        n_arms: Count | None = None,
        alpha: NonNegative = 0.25,
        ridge: Positive = 1.0,
        seed: Seed = 0,
        shared: bool = False,
        n_arm_features: Index = 0,
    ) -> None:
        self._set_up_linear([alpha, seed], weights=2)
