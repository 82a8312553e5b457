"""SquareCB (Foster and Rakhlin 2020), with ridge regression as its oracle."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.policies.parts import ridge as regression
from bandit_core.policies.parts import shared_ridge
from bandit_core.policies.parts.arguments import Count, Fraction, Index, Positive, checked
from bandit_core.policies.parts.rule import ROUNDS, Rule, View
from bandit_core.policies.parts.scores import linear_scores
from bandit_core.policies.parts.shared_ridge import Linear

SCALE, EXPONENT = 2, 3  # In `params`, after `WIDTH` and `RIDGE`.


@leaf
def _explore(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    """Inverse gap weighting. The best arms share the probability that the others leave."""
    gamma = view.params[SCALE] * view.totals[ROUNDS] ** view.params[EXPONENT]
    best, left, ties = -np.inf, 1.0, 0
    for mean in means:
        best = max(best, mean)
    for j in range(len(p)):
        if means[j] == best:
            ties += 1
        else:
            p[j] = 1.0 / (len(p) + gamma * (best - means[j]))
            left -= p[j]
    for j in range(len(p)):
        if means[j] == best:
            p[j] = left / ties


class SquareCB(Linear):
    """SquareCB: plays each arm less often the worse a ridge regression predicts it to be.

    The context is a vector of features. An arm that is predicted to pay Δ less than the best has
    the probability 1 / (K + γ Δ). After t rounds, γ = `gamma_scale` · t^`gamma_exponent`.

    Args:
        n_features: The length of the context. No constant is added to it.
        n_arms: The number of arms in calls that give no `pool`.
        gamma_scale: The factor of γ, above 0. More explores less.
        gamma_exponent: The power of t that γ grows with, in [0, 1].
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
        >>> from bandit_core import SquareCB
        >>> rng = np.random.default_rng(0)
        >>> policy = SquareCB(n_features=2, n_arms=2)
        >>> for x in rng.dirichlet([1, 1], size=500):
        ...     arm = rng.choice(2, p=policy.probabilities(x))
        ...     policy.update(x, arm, float(rng.random() < x[arm]))
        >>> policy.probabilities([0.9, 0.1]).round(2)
        array([0.99, 0.01])

    References:
        Foster and Rakhlin (2020). Beyond UCB: Optimal and Efficient Contextual Bandits with
        Regression Oracles. ICML.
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
