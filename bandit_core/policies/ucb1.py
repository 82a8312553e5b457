"""UCB1 (Auer, Cesa-Bianchi and Fischer 2002)."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import Count, NonNegative, checked
from bandit_core.policies.parts.counts import INDEX, MEAN, PLAYS, REWARD, count_play, play_index
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import ROUNDS, Rule, View
from bandit_core.policies.parts.scores import linear_scores

ALPHA = 0  # The place in `params`.
_UNPLAYED = 1e300  # The index of an arm that was never played.


@leaf
def _prepare(view: View) -> None:
    """Compute each arm's mean reward and upper confidence bound."""
    for j in range(len(view.pool)):
        plays = view.rows[view.pool[j], PLAYS]
        mean = view.rows[view.pool[j], REWARD] / max(plays, 1.0)
        index = mean + view.params[ALPHA] * np.sqrt(2 * np.log(view.totals[ROUNDS]) / plays)
        view.weights[j, MEAN], view.weights[j, INDEX] = mean, index if plays else _UNPLAYED


class UCB1(Policy):
    """UCB1: plays each arm once, and then the highest mean + α √(2 ln t / plays).

    The context is ignored.

    Args:
        n_arms: The number of arms in calls that give no `pool`.
        alpha: α, the width of the confidence bound. The paper's is 1.

    Raises:
        InputError: If a parameter is unknown or out of its range.

    Examples:
        Arm 0 pays with probability 0.2, and arm 1 with 0.8.

        >>> import numpy as np
        >>> from bandit_core import UCB1
        >>> rng = np.random.default_rng(0)
        >>> policy = UCB1(n_arms=2)
        >>> means = [0.2, 0.8]
        >>> for _ in range(200):
        ...     arm = rng.choice(2, p=policy.probabilities())
        ...     policy.update(None, arm, float(rng.random() < means[arm]))
        >>> policy.greedy()
        array([0., 1.])

    References:
        Auer, Cesa-Bianchi and Fischer (2002). Finite-time Analysis of the Multiarmed Bandit
        Problem. Machine Learning.
    """

    rule = Rule(_prepare, linear_scores, play_index, count_play)
    context = "none"

    @checked
    def __init__(self, *, n_arms: Count | None = None, alpha: NonNegative = 1.0) -> None:
        self._set_up(n_arms, 1, [alpha], Sums(1, 2), weights=2)
