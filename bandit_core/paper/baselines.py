"""The simpler strategies of the paper's introduction. Each function returns a run's regret."""

from collections.abc import Callable

import numpy as np

from bandit_core.bounds import expert_upper_bound
from bandit_core.paper.games import ARMS, EXPERTS, Game
from bandit_core.simulator.stationary import draw


def epsilon_first(game: Game, rng: np.random.Generator) -> float:
    """Play uniformly for T^⅔ (K ln N)^⅓ rounds, then follow the expert that did best in them."""
    horizon = len(game.rewards)
    first = min(round(horizon ** (2 / 3) * (ARMS * np.log(EXPERTS)) ** (1 / 3)), horizon)
    arms = rng.integers(ARMS, size=horizon)
    seen = game.rewards[np.arange(first), arms[:first]]
    followed = game.choices[:first] == arms[:first, None]
    best = np.where(followed, seen[:, None], 0.0).sum(axis=0).argmax()
    arms[first:] = game.choices[first:, best]
    return game.best_return() - game.rewards[np.arange(horizon), arms].sum()


def _with_plausible_experts(
    choices: np.ndarray, rng: np.random.Generator, weigh_votes: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Play two arms, of which arm 1 pays 1 and arm 0 nothing.

    An expert stays plausible while Lemma 3's bound on its return reaches every lower bound.
    `weigh_votes` turns the plausible experts' votes for each arm into weights.
    """
    horizon, experts = choices.shape
    estimated, variance, earned = np.zeros(experts), np.zeros(experts), 0
    for advised in choices:
        upper = expert_upper_bound(estimated, variance, 2, horizon, np.log(experts), 0.05)
        weights = weigh_votes(
            np.bincount(advised[upper >= (2 * estimated - upper).max()], minlength=2)
        )
        p = weights / weights.sum()
        arm = int(draw(rng, p))
        reward = 1 if arm == 1 else 0
        estimated[advised == arm] += reward / p[arm]
        variance += 1 / np.maximum(p, 1e-9)[advised]
        earned += reward
    return choices.sum(axis=0).max() - earned


def uniform_over_plausible_arms(horizon: int, rng: np.random.Generator) -> float:
    """Strategy 1. Each round one of 50 experts, at random, advises the bad arm; all stay plausible."""
    choices = np.arange(50) != rng.integers(50, size=(horizon, 1))
    return _with_plausible_experts(choices.astype(np.int64), rng, np.sign)


def follow_a_plausible_expert(horizon: int, rng: np.random.Generator) -> float:
    """Strategy 2. One of more than 2T experts advises the good arm, and is seldom picked."""
    choices = np.tile(np.arange(2 * horizon + 1) == 0, (horizon, 1))
    return _with_plausible_experts(choices.astype(np.int64), rng, lambda votes: votes)
