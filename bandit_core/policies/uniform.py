"""The uniform random policy, which is the baseline of normalised eCTR."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import Count, checked
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.parts.scores import exploit, linear_scores


@leaf
def prepare_nothing(view: View) -> None:
    """Leave the weights at zero."""


@leaf
def learn_nothing(view: View, x: np.ndarray, p: np.ndarray, arm: int, reward: float) -> None:
    """Ignore the round."""


class Uniform(Policy):
    """Plays every arm of the pool equally often. It learns nothing, and ignores the context.

    Args:
        n_arms: The number of arms in calls that give no `pool`.

    Raises:
        InputError: If a parameter is unknown or out of its range.

    Examples:
        >>> from bandit_core import Uniform
        >>> Uniform().probabilities(pool=["a", "b", "c", "d"])
        array([0.25, 0.25, 0.25, 0.25])
    """

    rule = Rule(prepare_nothing, linear_scores, exploit, learn_nothing)
    context = "none"
    learns = False

    @checked
    def __init__(self, *, n_arms: Count | None = None) -> None:
        self._set_up(n_arms, 1, [], Sums(1, 0))
