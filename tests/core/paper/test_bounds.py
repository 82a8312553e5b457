import math

import numpy as np
import pytest

from bandit_core import Exp4P
from bandit_core.bounds import (
    exp4p_regret_bound,
    expert_upper_bound,
    martingale_bound,
    ve_regret_bound,
)
from bandit_core.paper import baselines, games
from bandit_core.paper.claims import regrets
from bandit_core.simulator.stationary import draw


@pytest.mark.parametrize("guess", [0.5, 25, 100, 2500])
def test_theorem_1_holds_for_any_guess_of_the_variance_and_is_not_idle(guess):
    sums = np.random.default_rng(0).choice([-1, 1], (20_000, 100)).sum(axis=1)
    assert (sums > martingale_bound(100, guess, 1, 0.2)).mean() <= 0.2
    assert martingale_bound(100, 100, 1, 0.2) <= martingale_bound(100, guess, 1, 0.2) < 100


def test_the_bounds_at_round_numbers():
    delta = math.exp(-1)
    assert expert_upper_bound([5], [30], 4, 25, 3, delta) == pytest.approx([5 + 2 * (10 + 3)])
    assert exp4p_regret_bound(4, 25, 3, delta) == pytest.approx(6 * 20)
    assert ve_regret_bound(2, 2, 2 * delta**2) == pytest.approx(9 * 4)


def test_a_compiled_game_plays_as_the_live_policy_does():
    game = games.stochastic(np.random.default_rng(0), 300)
    live, compiled = (
        Exp4P(n_experts=games.EXPERTS, n_arms=games.ARMS, horizon=300) for _ in range(2)
    )
    rng, earned = np.random.default_rng(1), 0
    for choices, rewards in zip(*game, strict=True):
        advice = np.vstack([np.eye(4)[choices], np.full(4, 0.25)])
        arm = draw(rng, live.probabilities(advice))
        live.update(advice, arm, rewards[arm])
        earned += rewards[arm]
    assert games.regret(compiled, game, np.random.default_rng(1)) == game.best_return() - earned


def test_the_simpler_strategies_fail_where_the_paper_says():
    rng = np.random.default_rng(0)
    assert baselines.uniform_over_plausible_arms(1000, rng) > 450
    assert np.mean([baselines.follow_a_plausible_expert(40, rng) == 40 for _ in range(200)]) > 0.5
    first, exp4p = (
        regrets(name, games.adversarial, 30_000, 3) for name in ("epsilon_first", "exp4p")
    )
    assert exp4p.max() < first.min()
