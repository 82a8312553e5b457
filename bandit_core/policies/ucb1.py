"""UCB1 (Auer, Cesa-Bianchi and Fischer 2002)."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import Count, NonNegative, checked
from bandit_core.policies.parts.counts import PLAYS, REWARD, count_play, play_index
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import ROUNDS, Rule, View
from bandit_core.policies.parts.scores import linear_scores

_UNPLAYED = 1e300


@leaf
def _prepare(view: View) -> None:
    for j in range(len(view.pool)):
        plays = view.rows[view.pool[j], PLAYS]
        mean = view.rows[view.pool[j], REWARD] / max(plays, 1.0)
        index = mean + view.params[0] * np.sqrt(2 * np.log(view.totals[ROUNDS]) / plays)
        view.weights[j, 0], view.weights[j, 1] = mean, index if plays else _UNPLAYED


class UCB1(Policy):
    """Plays each arm once, then the highest mean + α √(2 ln t / plays). The context is ignored."""

    rule = Rule(_prepare, linear_scores, play_index, count_play)
    context = "none"

    @checked
    def __init__(self, *, n_arms: Count | None = None, alpha: NonNegative = 1.0) -> None:
        self._set_up(n_arms, 1, [alpha], Sums(1, 2), weights=2)
