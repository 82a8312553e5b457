"""Thompson sampling for rewards of 0 or 1 (Thompson 1933)."""

from bandit_core.base.jit import leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import Count, Seed, checked
from bandit_core.policies.parts.counts import PLAYS, REWARD, count_play, play_index
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import ROUNDS, Rule, View
from bandit_core.policies.parts.sampling import draw_key, gamma
from bandit_core.policies.parts.scores import linear_scores


@leaf
def _prepare(view: View) -> None:
    for j in range(len(view.pool)):
        plays, wins = view.rows[view.pool[j], PLAYS], view.rows[view.pool[j], REWARD]
        won, key = gamma(1 + wins, draw_key(view.params[0], view.totals[ROUNDS], j))
        lost = gamma(1 + max(plays - wins, 0.0), key)[0]
        view.weights[j, 0], view.weights[j, 1] = (1 + wins) / (2 + plays), won / (won + lost)


class Thompson(Policy):
    """Plays the highest draw from Beta(1 + wins, 1 + losses), drawn anew after each update.

    A reward r counts as r of a win and 1 − r of a loss. The context is ignored.
    """

    rule = Rule(_prepare, linear_scores, play_index, count_play)
    context = "none"

    @checked
    def __init__(self, *, n_arms: Count | None = None, seed: Seed = 0) -> None:
        self._set_up(n_arms, 1, [seed], Sums(1, 2), weights=2)
