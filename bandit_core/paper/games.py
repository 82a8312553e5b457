"""Live runs of a compiled policy in worlds where every arm's reward is known."""

from typing import NamedTuple

import numpy as np

from bandit_core.base.jit import kernel
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import (
    ROUNDS,
    Addresses,
    View,
    call_explore,
    call_learn,
    call_prepare,
    call_score,
)

ARMS, EXPERTS = 4, 9  # The last expert is the uniform one.


class Game(NamedTuple):
    """`choices[t, i]` is the arm that expert i advises, and `rewards[t, j]` what arm j pays."""

    choices: np.ndarray
    rewards: np.ndarray

    def best_return(self) -> float:
        """Return G_max, the total reward of the best expert, who may be the uniform one."""
        returns = np.take_along_axis(self.rewards, self.choices, axis=1).sum(axis=0)
        return max(returns.max(), self.rewards.mean(axis=1).sum())


def stochastic(rng: np.random.Generator, horizon: int) -> Game:
    """The first expert's arm pays 0.6 on average, and any other arm 0.3."""
    choices = rng.integers(ARMS, size=(horizon, EXPERTS - 1))
    means = np.where(choices[:, :1] == np.arange(ARMS), 0.6, 0.3)
    return Game(choices, (rng.random(means.shape) < means).astype(np.float64))


def adversarial(rng: np.random.Generator, horizon: int) -> Game:
    """One expert looks best for the first third, and a neglected one is then the best."""
    choices = np.tile(np.arange(EXPERTS - 1) % ARMS, (horizon, 1))
    means = np.full((horizon, ARMS), 0.2)
    means[:, 0], means[horizon // 3 :, 1] = 0.6, 1.0
    return Game(choices, (rng.random(means.shape) < means).astype(np.float64))


@kernel
def _play(rule: Addresses, view: View, game: Game, draws: np.ndarray) -> float:
    """Play every round, choosing arms by the uniform `draws`, and return the total reward."""
    x, scores, p = np.empty((ARMS * EXPERTS, 1)), np.empty((ARMS, 1)), np.empty(ARMS)
    earned = 0.0
    for t in range(len(draws)):
        for j in range(ARMS):
            for i in range(EXPERTS - 1):
                x[j * EXPERTS + i, 0] = 1.0 if game.choices[t, i] == j else 0.0
            x[j * EXPERTS + EXPERTS - 1, 0] = 1 / ARMS
        call_prepare(rule.prepare, (view,))
        call_score(rule.score, (view, x, 0, 1, scores))
        call_explore(rule.explore, (view, x.ravel(), scores.ravel(), p))
        arm, below = 0, p[0]
        while arm < ARMS - 1 and draws[t] > below:
            arm += 1
            below += p[arm]
        call_learn(rule.learn, (view, x.ravel(), p, arm, game.rewards[t, arm]))
        view.totals[ROUNDS] += 1
        earned += game.rewards[t, arm]
    return earned


def regret(policy: Policy, game: Game, rng: np.random.Generator) -> float:
    """Play `game` with a policy on explicit advice, and return G_max less its return."""
    draws = rng.random(len(game.rewards))
    view = policy.pool_view([str(arm) for arm in range(ARMS)])
    return game.best_return() - _play(policy.rule_addresses(), view, game, draws)
