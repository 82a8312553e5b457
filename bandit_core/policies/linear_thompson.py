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

ALPHA, SEED = 2, 3  # In `params`, after `WIDTH` and `RIDGE`.


@leaf
def _prepare(view: View) -> None:
    """Put θ, and after it the draw θ + α L⁻ᵀ z, into each arm's weights."""
    regression.prepare_ridge(view)
    d = view.weights.shape[1] // 2
    for j in range(len(view.pool)):
        inverse, drawn = regression.inverse_factor(view.rows[view.pool[j]], d), view.weights[j, d:]
        key = draw_key(view.params[SEED], view.totals[ROUNDS], j)
        for k in range(d):
            drawn[k] = view.weights[j, k]
        for i in range(d):
            z, key = normal(key)
            for k in range(i + 1):
                drawn[k] += view.params[ALPHA] * inverse[i * d + k] * z


@leaf
def _prepare_shared(view: View) -> None:
    """Put θ, and after it one draw θ + α S z for all arms, into each arm's weights."""
    shared_ridge.prepare(view)
    k, key = len(view.scratch) // 2, draw_key(view.params[SEED], view.totals[ROUNDS], 0)
    z, drawn = view.scratch[:k], view.scratch[k:]
    for i in range(k):
        z[i], key = normal(key)
    shared_ridge.perturb_theta(view, z, view.params[ALPHA], drawn)
    shared_ridge.set_arm_weights(view, drawn, view.weights.shape[1] // 2)


@leaf
def _explore(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    """Play the arm that the drawn coefficients score highest."""
    for j in range(len(p)):
        p[j] = 0.0
        for k in range(len(x)):
            p[j] += view.weights[j, len(x) + k] * x[k]
    play_best(p, 0.0, p)


class LinearThompson(Linear):
    """Linear Thompson sampling: plays the arm that a posterior draw of the coefficients favours.

    The context is a vector of features. The coefficients are drawn from N(θ, α² A⁻¹) once after
    each update, not for each request, so the probabilities are those given that draw.

    Args:
        n_features: The length of the context. No constant is added to it.
        n_arms: The number of arms in calls that give no `pool`.
        alpha: α, the scale of the draws around θ. More explores more.
        ridge: The L2 penalty of the regression, above 0.
        seed: The seed of the posterior draws.
        shared: Whether all arms share one regression, on the products of their features and the
            context, in place of one each.
        n_arm_features: The number of features of an arm: above 0 if `shared`, and otherwise 0.

    Raises:
        InputError: If a parameter is unknown or out of its range, if only one of `shared` and
            `n_arm_features` is set, or if `n_features` × `n_arm_features` is above 2,500.

    Examples:
        Arm j pays with a probability equal to feature j.

        >>> import numpy as np
        >>> from bandit_core import LinearThompson
        >>> rng = np.random.default_rng(0)
        >>> policy = LinearThompson(n_features=2, n_arms=2, seed=0)
        >>> for x in rng.dirichlet([1, 1], size=500):
        ...     arm = rng.choice(2, p=policy.probabilities(x))
        ...     policy.update(x, arm, float(rng.random() < x[arm]))
        >>> policy.greedy([0.9, 0.1])
        array([1., 0.])

    References:
        Agrawal and Goyal (2013). Thompson Sampling for Contextual Bandits with Linear Payoffs.
        ICML.
    """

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
