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

ALPHA = 2  # In `params`, after `WIDTH` and `RIDGE`.


@leaf
def _explore(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    """Play the arm with the highest upper confidence bound."""
    for j in range(len(p)):
        inverse = regression.inverse_factor(view.rows[view.pool[j]], len(x))
        p[j] = means[j] + view.params[ALPHA] * np.sqrt(regression.variance_at(inverse, x))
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
    """Rule out the events whose logged arm is clearly beaten. It is `_explore`, with SIMD."""
    for i in range(count):
        out[i] = arms[first + i]
    for i in range(0, count, RUN):
        own = top = repeat(-np.inf)
        for j in range(len(view.pool)):
            variances = regression.variances_at(view.rows[view.pool[j]], x, first + i)
            index = load(scores[j], i) + repeat(view.params[ALPHA]) * root(variances)
            own, top = where(load(out, i) == repeat(j), index, own), where(top > index, top, index)
        store(out, i, where(top > own + repeat(1e-9), repeat(0.0), repeat(np.inf)))


@leaf
def _explore_shared(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    """Play the highest upper confidence bound of the regression that all arms share."""
    for j in range(len(p)):
        p[j] = means[j] + view.params[ALPHA] * np.sqrt(shared_ridge.variance_at(view, x, j))
    play_best(p, 0.0, p)


class LinUCB(Linear):
    """LinUCB: plays the highest upper confidence bound of a ridge regression.

    The context is a vector x of features, and an arm's bound is θᵀx + α √(xᵀ A⁻¹ x). The greedy
    policy drops the second term.

    Args:
        n_features: The length of the context. No constant is added to it.
        n_arms: The number of arms in calls that give no `pool`.
        alpha: α, the width of the confidence bound. More explores more.
        ridge: The L2 penalty of the regression, above 0.
        shared: Whether all arms share one regression, on the products of their features and the
            context, in place of one each.
        n_arm_features: The number of features of an arm: above 0 if `shared`, and otherwise 0.

    Raises:
        InputError: If a parameter is unknown or out of its range, if only one of `shared` and
            `n_arm_features` is set, or if `n_features` × `n_arm_features` is above 2,500.

    Examples:
        Arm j pays with a probability equal to feature j.

        >>> import numpy as np
        >>> from bandit_core import LinUCB
        >>> rng = np.random.default_rng(0)
        >>> policy = LinUCB(n_features=2, n_arms=2)
        >>> for x in rng.dirichlet([1, 1], size=500):
        ...     arm = rng.choice(2, p=policy.probabilities(x))
        ...     policy.update(x, arm, float(rng.random() < x[arm]))
        >>> policy.greedy([0.9, 0.1])
        array([1., 0.])

    References:
        Li, Chu, Langford and Schapire (2010). A Contextual-Bandit Approach to Personalized News
        Article Recommendation. WWW. Algorithm 1.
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
