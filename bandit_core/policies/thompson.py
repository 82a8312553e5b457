"""Thompson sampling for rewards of 0 or 1 (Thompson 1933)."""

from bandit_core.base.jit import leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import Count, Seed, checked
from bandit_core.policies.parts.counts import INDEX, MEAN, PLAYS, REWARD, count_play, play_index
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import ROUNDS, Rule, View
from bandit_core.policies.parts.sampling import draw_key, gamma
from bandit_core.policies.parts.scores import linear_scores

SEED = 0  # The place in `params`.


@leaf
def _prepare(view: View) -> None:
    """Compute each arm's posterior mean, and a Beta draw as a ratio of two Gamma draws."""
    for j in range(len(view.pool)):
        plays, wins = view.rows[view.pool[j], PLAYS], view.rows[view.pool[j], REWARD]
        won, key = gamma(1 + wins, draw_key(view.params[SEED], view.totals[ROUNDS], j))
        lost = gamma(1 + max(plays - wins, 0.0), key)[0]
        view.weights[j, MEAN] = (1 + wins) / (2 + plays)
        view.weights[j, INDEX] = won / (won + lost)


class Thompson(Policy):
    """Thompson sampling: plays the arm with the highest draw from Beta(1 + wins, 1 + losses).

    A reward r counts as r of a win and 1 − r of a loss. The draws are made once after each update,
    not for each request. The context is ignored.

    Args:
        n_arms: The number of arms in calls that give no `pool`.
        seed: The seed of the posterior draws.

    Raises:
        InputError: If a parameter is unknown or out of its range.

    Examples:
        Arm 0 pays with probability 0.2, and arm 1 with 0.8.

        >>> import numpy as np
        >>> from bandit_core import Thompson
        >>> rng = np.random.default_rng(0)
        >>> policy = Thompson(n_arms=2, seed=0)
        >>> means = [0.2, 0.8]
        >>> for _ in range(200):
        ...     arm = rng.choice(2, p=policy.probabilities())
        ...     policy.update(None, arm, float(rng.random() < means[arm]))
        >>> policy.greedy()
        array([0., 1.])

    References:
        Thompson (1933). On the Likelihood that One Unknown Probability Exceeds Another in View of
        the Evidence of Two Samples. Biometrika.
    """

    rule = Rule(_prepare, linear_scores, play_index, count_play)
    context = "none"
    needs_unit_rewards = True

    @checked
    def __init__(self, *, n_arms: Count | None = None, seed: Seed = 0) -> None:
        self._set_up(n_arms, 1, [seed], Sums(1, 2), weights=2)
