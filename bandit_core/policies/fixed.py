"""A policy that someone else decided, and the log records in a column."""

import numpy as np

from bandit_core.base.errors import InputError
from bandit_core.base.jit import leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import Count, Index, checked
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.uniform import learn_nothing, prepare_nothing


@leaf
def _score(view: View, x: np.ndarray, first: int, count: int, out: np.ndarray) -> None:
    experts, expert = np.int64(view.params[0]), np.int64(view.params[1])
    for j in range(len(view.pool)):
        for i in range(count):
            out[j, i] = x[j * experts + expert, first + i]


@leaf
def _explore(view: View, x: np.ndarray, advice: np.ndarray, p: np.ndarray) -> None:
    for j in range(len(p)):
        p[j] = advice[j]


class Fixed(Policy):
    """Follows row `expert` of the N × K advice. Its greedy policy plays that row's likeliest arm,
    or without `greedy` the row as it is."""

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
