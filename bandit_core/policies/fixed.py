"""A fixed policy, whose choices the log records in a column."""

import numpy as np

from bandit_core.base.errors import InputError
from bandit_core.base.jit import leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import Count, Index, checked
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.uniform import learn_nothing, prepare_nothing

N_EXPERTS, EXPERT = range(2)  # The places in `params`.


@leaf
def _score(view: View, x: np.ndarray, first: int, count: int, out: np.ndarray) -> None:
    """Score each arm with the probability that the expert gives it."""
    experts, expert = np.int64(view.params[N_EXPERTS]), np.int64(view.params[EXPERT])
    for j in range(len(view.pool)):
        for i in range(count):
            out[j, i] = x[j * experts + expert, first + i]


@leaf
def _explore(view: View, x: np.ndarray, advice: np.ndarray, p: np.ndarray) -> None:
    """Play the advice as it is."""
    for j in range(len(p)):
        p[j] = advice[j]


class Fixed(Policy):
    """Follows one expert's advice, and learns nothing. It replays a policy that you already have.

    The context is the advice: an N × K array with each expert's probabilities for the arms.

    Args:
        n_experts: N, the number of experts.
        n_arms: The number of arms in calls that give no `pool`.
        expert: The row of the advice to follow, counted from 0.
        greedy: Whether the `greedy` method, and so the deployment bucket, plays the row's likeliest
            arm. Otherwise it plays the row as it is.

    Raises:
        InputError: If a parameter is unknown or out of its range, or `expert` is not below
            `n_experts`.

    Examples:
        >>> from bandit_core import Fixed
        >>> advice = [[0.3, 0.7]]
        >>> Fixed(n_arms=2).greedy(advice)
        array([0., 1.])
        >>> Fixed(n_arms=2, greedy=False).greedy(advice)
        array([0.3, 0.7])
    """

    rule = Rule(prepare_nothing, _score, _explore, learn_nothing)
    context = "advice"
    learns = False

    @checked
    def __init__(
        self,
        *,
        n_experts: Count = 1,
        n_arms: Count | None = None,
        expert: Index = 0,
        greedy: bool = True,
    ) -> None:
        if expert >= n_experts:
            raise InputError("Fixed: `expert` counts from 0, and is below `n_experts`.")
        self._always_explores = not greedy
        self._set_up(n_arms, n_experts, [n_experts, expert], Sums(1, 0))
