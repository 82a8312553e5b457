"""Small worlds with one fixed pool, for experiments whose right answers can be worked out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bandit_core.events.block import Block
from bandit_core.policies.parts.policy import Policy


def block_of(
    arm: ArrayLike,
    reward: ArrayLike,
    arms: int,
    time: np.ndarray | None = None,
    **columns: np.ndarray,
) -> Block:
    """Make a block whose pool is always the same `arms` arms, by default one event a second."""
    logged = np.asarray(arm, np.int32)
    columns |= {
        "time": np.arange(len(logged)) * 1_000_000 if time is None else time,
        "pool": np.zeros(len(logged), np.int32),
        "arm": logged,
        "reward": np.asarray(reward, np.float64),
    }
    names = [str(j).zfill(len(str(arms - 1))) for j in range(arms)]
    return Block(
        columns, names, np.array([0, arms]), np.arange(arms, dtype=np.int32), np.empty((arms, 0))
    )


def draw(rng: np.random.Generator, p: np.ndarray) -> np.ndarray:
    """Draw an index from the distribution on the last axis of `p`."""
    return (p.cumsum(axis=-1)[..., :-1] <= rng.random((*p.shape[:-1], 1))).sum(axis=-1)


@dataclass
class Stationary:
    """A world whose click rates and logging policy never change.

    A user with memberships d is shown arms with probabilities `d @ logging`, and clicks with
    probabilities `d @ rates`. Both have a row per cluster.
    """

    rates: np.ndarray
    logging: np.ndarray

    def users(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw the memberships of `count` users."""
        return rng.dirichlet(np.full(len(self.rates), 0.3), count)

    def log(self, rng: np.random.Generator, count: int) -> Block:
        """Draw `count` events from the logging policy."""
        d, rows = self.users(rng, count), np.arange(count)
        propensities = d @ self.logging
        arm = draw(rng, propensities)
        reward = rng.random(count) < (d @ self.rates)[rows, arm]
        return block_of(
            arm,
            reward,
            self.rates.shape[1],
            propensity=propensities[rows, arm],
            memberships=d.astype(np.float32),
        )

    def play(self, policy: Policy, rng: np.random.Generator, rounds: int) -> float:
        """Run `policy` live, and return its mean reward."""
        total = 0.0
        for d in self.users(rng, rounds):
            p = policy.probabilities(d)
            arm = draw(rng, p)
            reward = float(rng.random() < d @ self.rates[:, arm])
            policy.update(d, arm, reward, probabilities=p)
            total += reward
        return total / rounds
