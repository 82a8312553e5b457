"""LinUCB with disjoint models: Algorithm 1 of Li, Chu, Langford and Schapire (2010)."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.base.simd import RUN, load, repeat, root, store, where
from bandit_core.policies.parts import ridge as regression
from bandit_core.policies.parts import shared_ridge
from bandit_core.policies.parts.arguments import Count, Index, NonNegative, Positive, checked
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.parts.scores import linear_scores, play_best
from bandit_core.policies.parts.shared_ridge import Linear

ALPHA = 2


@leaf
def _explore(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    for j in range(len(p)):
        inverse = regression.whitener(view.rows[view.pool[j]], len(x))
        p[j] = means[j] + view.params[ALPHA] * np.sqrt(regression.spread(inverse, x))
    play_best(p, 0.0, p)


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
    """An arm has no chance if another's index is clearly higher. This is `_explore` for a run."""
    for i in range(count):
        out[i] = arms[first + i]
    for i in range(0, count, RUN):
        own = top = repeat(-np.inf)
        for j in range(len(view.pool)):
            spreads = regression.spreads(view.rows[view.pool[j]], x, first + i)
            index = load(scores[j], i) + repeat(view.params[ALPHA]) * root(spreads)
            own, top = where(load(out, i) == repeat(j), index, own), where(top > index, top, index)
        store(out, i, where(top > own + repeat(1e-9), repeat(0.0), repeat(np.inf)))


@leaf
def _explore_shared(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    for j in range(len(p)):
        p[j] = means[j] + view.params[ALPHA] * np.sqrt(shared_ridge.spread(view, x, j))
    play_best(p, 0.0, p)


class LinUCB(Linear):
    """Plays the highest θᵀx + α √(xᵀ A⁻¹ x). Its greedy policy drops the second term.

    >>> policy = LinUCB(n_features=1, n_arms=2)
    >>> policy.update([1.0], 0, 0.0)
    >>> policy.probabilities([1.0])
    array([0., 1.])
    """

    rule = Rule(regression.prepare_ridge, linear_scores, _explore, regression.learn_ridge, _bound)
    shared_rule = Rule(shared_ridge.prepare, linear_scores, _explore_shared, shared_ridge.learn)

    @checked
    def __init__(
        self,
        *,
        n_features: Count,
        n_arms: Count | None = None,
        alpha: NonNegative = 1.0,
        ridge: Positive = 1.0,
        shared: bool = False,
        n_arm_features: Index = 0,
    ) -> None:
        self._set_up_linear([alpha])
