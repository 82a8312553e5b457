"""The greedy policy on ridge regressions, with no exploration."""

from bandit_core.policies.parts import ridge as regression
from bandit_core.policies.parts import shared_ridge
from bandit_core.policies.parts.arguments import Count, Index, Positive, checked
from bandit_core.policies.parts.rule import Rule
from bandit_core.policies.parts.scores import exploit, linear_scores
from bandit_core.policies.parts.shared_ridge import Linear


class Greedy(Linear):
    """Plays the arm whose ridge regression predicts the highest reward, and never explores.

    The context is a vector of features. This is `LinUCB` with α = 0.

    Args:
        n_features: The length of the context. No constant is added to it.
        n_arms: The number of arms in calls that give no `pool`.
        ridge: The L2 penalty of the regression, above 0.
        shared: Whether all arms share one regression, on the products of their features and the
            context, in place of one each.
        n_arm_features: The number of features of an arm: above 0 if `shared`, and otherwise 0.

    Raises:
        InputError: If a parameter is unknown or out of its range, if only one of `shared` and
            `n_arm_features` is set, or if `n_features` × `n_arm_features` is above 2,500.

    Examples:
        Arm j pays with a probability equal to feature j. Here it settles on arm 0 early, and plays
        it even where arm 1 is better.

        >>> import numpy as np
        >>> from bandit_core import Greedy
        >>> rng = np.random.default_rng(0)
        >>> policy = Greedy(n_features=2, n_arms=2)
        >>> for x in rng.dirichlet([1, 1], size=500):
        ...     arm = rng.choice(2, p=policy.probabilities(x))
        ...     policy.update(x, arm, float(rng.random() < x[arm]))
        >>> policy.greedy([0.9, 0.1]), policy.greedy([0.1, 0.9])
        (array([1., 0.]), array([1., 0.]))

    References:
        Li, Chu, Langford and Schapire (2010). A Contextual-Bandit Approach to Personalized News
        Article Recommendation. WWW. Algorithm 1, with α = 0.
    """

    rule = Rule(regression.prepare_ridge, linear_scores, exploit, regression.learn_ridge)
    shared_rule = Rule(shared_ridge.prepare, linear_scores, exploit, shared_ridge.learn)

    @checked
    def __init__(
        self,
        *,
        n_features: Count,
        n_arms: Count | None = None,
        ridge: Positive = 1.0,
        shared: bool = False,
        n_arm_features: Index = 0,
    ) -> None:
        self._set_up_linear([])
