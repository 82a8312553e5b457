"""Measures the paper's claims. All worlds are simulated."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bandit_core.bounds import exp4p_regret_bound, ve_regret_bound
from bandit_core.evaluation.in_process import evaluate_store
from bandit_core.events.store import MemoryStore
from bandit_core.paper import baselines, games
from bandit_core.paper.games import ARMS, EXPERTS, Game
from bandit_core.policies.exp4 import Exp4
from bandit_core.policies.exp4p import Exp4P
from bandit_core.policies.parts.policy_classes import Intervals, PolicyClass, Stumps, Thresholds
from bandit_core.policies.ve import VE
from bandit_core.settings import load_settings
from bandit_core.simulator.stationary import draw
from bandit_core.simulator.world import World, days_for

DELTA, HORIZONS = 0.05, (2_000, 8_000, 32_000)
TABLE_1 = {"learning": (1.0525, 1.0988, 1.3827), "deployment": (1.6512, 1.5309, 1.4290)}
"""The paper's normalised eCTRs of Exp4.P, Exp4 and ε-greedy, on Yahoo's log."""

MakeGame = Callable[[np.random.Generator, int], Game]


class ClaimCheck(NamedTuple):
    """A claim of the paper, what was measured, and whether the two agree."""

    claim: str
    measured: str
    agrees: bool | np.bool_ | None  # None where the simulation cannot speak to the claim.


def regrets(policy: str, world: MakeGame, horizon: int, seeds: int) -> np.ndarray:
    """Return the regret of "exp4p", "exp4" or "epsilon_first" in one run per seed."""
    found = []
    size: dict[str, Any] = {"n_experts": EXPERTS, "n_arms": ARMS, "horizon": horizon}
    for seed in range(seeds):
        rng = np.random.default_rng([seed, horizon])
        game = world(rng, horizon)
        if policy == "epsilon_first":
            found.append(baselines.epsilon_first(game, rng))
        else:
            learner = Exp4P(**size, delta=DELTA) if policy == "exp4p" else Exp4(**size)
            found.append(games.regret(learner, game, rng))
    return np.array(found)


def _growth(runs: list[np.ndarray]) -> tuple[float, str]:
    """Fit mean regret to T^power. Return the power, or 0 if regret ends below 0, and a summary."""
    means = np.mean(runs, axis=1)
    words = f"mean regret {', '.join(f'{mean:.0f}' for mean in means)} at T = {HORIZONS}"
    if means[-1] <= 0:
        return 0.0, f"{words}; it ends ahead of the best expert"
    power = np.polyfit(np.log(HORIZONS), np.log(means.clip(1)), 1)[0]
    return power, f"{words}, or T^{power:.2f}"


def _regret_claims(name: str, world: MakeGame, seeds: int) -> Iterator[ClaimCheck]:
    """Check Theorem 2 in one world, and compare Exp4.P with Exp4 and ε-first."""
    runs = [regrets("exp4p", world, horizon, seeds) for horizon in HORIZONS]
    bounds = [exp4p_regret_bound(ARMS, horizon, np.log(EXPERTS), DELTA) for horizon in HORIZONS]
    shares = np.array(runs) / np.array(bounds)[:, None]
    yield ClaimCheck(
        f"{name}: Exp4.P passes Theorem 2's bound in at most δ = {DELTA:.0%} of runs",
        f"{(shares > 1).sum()} of {shares.size} runs; the worst reached {shares.max():.0%} of it",
        (shares > 1).mean() <= DELTA,
    )
    growth, words = _growth(runs)
    yield ClaimCheck(f"{name}: its regret grows no faster than T^0.5", words, growth <= 0.55)
    ours = np.quantile(runs[-1], [0.5, 0.99])
    theirs = np.quantile(regrets("exp4", world, HORIZONS[-1], seeds), [0.5, 0.99])
    yield ClaimCheck(
        f"{name}: its upper tail is lighter than Exp4's",
        f"median and 99th percentile: {ours[0]:.0f} and {ours[1]:.0f}; "
        f"Exp4 {theirs[0]:.0f} and {theirs[1]:.0f}",
        ours[1] - ours[0] < theirs[1] - theirs[0],
    )
    slower, words = _growth(
        [regrets("epsilon_first", world, horizon, seeds) for horizon in HORIZONS]
    )
    yield ClaimCheck(f"{name}: ε-first's regret grows faster", words, slower > growth + 0.05)


def _baseline_claims(seeds: int) -> Iterator[ClaimCheck]:
    """Check that the two strategies of the introduction have linear regret."""
    rngs, horizon = [np.random.default_rng(seed) for seed in range(seeds)], 300
    lost = np.mean([baselines.uniform_over_plausible_arms(horizon, rng) for rng in rngs]) / horizon
    yield ClaimCheck("Strategy 1 has a regret of nearly T/2", f"{lost:.2f} T", lost > 0.45)
    share = np.mean([baselines.follow_a_plausible_expert(horizon, rng) == horizon for rng in rngs])
    yield ClaimCheck(
        "Strategy 2 has a regret of T in over half of runs", f"{share:.0%} of runs", share > 0.5
    )


def _ve_claim(policies: PolicyClass, best: list[float], horizon: int, seeds: int) -> ClaimCheck:
    """Check Theorem 5 where the arm of the policy `best` pays 0.9, and the other 0.1."""
    found = []
    for rng in map(np.random.default_rng, range(seeds)):
        learner = VE(n_features=2, horizon=horizon, delta=DELTA, policy_class=policies)
        contexts, paid = rng.random((horizon, 2)), np.empty((horizon, 2))
        earned = 0.0
        for x, rewards in zip(contexts, paid, strict=True):
            right = np.arange(2) == policies.advise(np.array([best]), x)
            rewards[:] = rng.random(2) < np.where(right, 0.9, 0.1)
            p = learner.probabilities(x)
            arm = int(draw(rng, p))
            learner.update(x, arm, rewards[arm], probabilities=p)
            earned += rewards[arm] - rewards[right][0]
        found.append(-earned)
    bound = ve_regret_bound(policies.vc_dimension, horizon, DELTA)
    claim = f"VE on {type(policies).__name__.lower()} stays within Theorem 5's bound"
    measured = f"worst of {seeds} runs {max(found):.0f}, bound {bound:.0f}, T = {horizon:,}"
    if bound > horizon:
        return ClaimCheck(claim, f"{measured}: no run could pass it", None)
    return ClaimCheck(claim, measured, max(found) <= bound)


def _table_1(events: int) -> Iterator[ClaimCheck]:
    """Repeat the experiment of Table 1 on a simulated log."""
    world = World.create(0, days_for(events))
    store = MemoryStore.of(block for day in range(world.days) for block in world.day(day, events))
    known = {"horizon": max(round(events * 0.1 / 21), 1), "n_arms": 21}
    tables = [{"name": "exp4p", **known}, {"name": "exp4", **known}, {"name": "epsilon_greedy"}]
    values = (
        evaluate_store(store, load_settings({"policy": tables}))
        .summary["normalized_ectr"]
        .to_numpy()
    )
    for (bucket, paper), ours in zip(TABLE_1.items(), values.reshape(3, 2).T, strict=True):
        yield ClaimCheck(
            f"Table 1, {bucket}, Exp4.P | Exp4 | ε-greedy: {' | '.join(f'{x:.4f}' for x in paper)}",
            f"{' | '.join(f'{x:.4f}' for x in ours)} on {events:,} simulated events, not Yahoo's",
            None,
        )


def measure_claims(seeds: int = 200, events: int = 41_000_000) -> Iterator[ClaimCheck]:
    """Check each claim over `seeds` runs, and repeat Table 1 on `events` simulated events."""
    yield from _regret_claims("Stochastic", games.stochastic, seeds)
    yield from _regret_claims("Adversarial", games.adversarial, seeds)
    yield from _baseline_claims(seeds)
    few = max(seeds // 40, 1)
    yield _ve_claim(Thresholds(), [0.3], 10_000, few)
    yield _ve_claim(Stumps(2), [1, 0.6, 0], 10_000, few)
    yield _ve_claim(Intervals(), [0.3, 0.7], 1_000, few)
    yield from _table_1(events)
