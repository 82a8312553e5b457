"""A news front page in the shape of Yahoo's R6A log, with click rates that are known.

The sizes come from published counts of that log. The click rates are invented, so no result on
this world says anything about results on the real one.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from bandit_core.events.block import BLOCK_EVENTS, Block

CLUSTERS = 5
EVENTS_A_DAY = 4_600_000
TICKS_A_DAY, TICK_SECONDS = 288, 300
START = 1_241_136_000  # 2009-05-01, in seconds.
TRUTH_FILE = "_truth.json"

_FIRST_ID = 100_001
_SHARES = np.array([0.24, 0.22, 0.2, 0.18, 0.16])


@dataclass
class World:
    """Articles with known click rates, and the times at which they are in the pool.

    A user with memberships d clicks article a with probability `d @ rates[a]`. Time passes in ticks
    of five minutes. Article a is in the pool from tick `lives[a, 0]` until just before `lives[a, 1]`.
    """

    seed: int
    days: int
    rates: np.ndarray
    features: np.ndarray
    lives: np.ndarray

    @classmethod
    def create(cls, seed: int, days: int) -> Self:
        """Draw a world that lasts `days` days."""
        rng = np.random.default_rng([seed, 0])
        lives = _draw_lifetimes(rng, days * TICKS_A_DAY)
        # An article's features say whom it appeals to, though not everything.
        features = rng.dirichlet(np.full(CLUSTERS, 2.0), len(lives)).round(6)
        appeal = rng.normal(0, 0.35, (len(lives), 1)) + rng.normal(0, 0.3, (len(lives), CLUSTERS))
        rates = 0.0305 * np.exp(appeal + 2 * (features - 1 / CLUSTERS))
        return cls(seed, days, rates.clip(0, 1), features, lives)

    @property
    def arms(self) -> list[str]:
        return [str(_FIRST_ID + a) for a in range(len(self.rates))]

    def save(self, folder: Path) -> None:
        """Write the world into `folder`, beside its log."""
        fields = {name: np.asarray(value).tolist() for name, value in vars(self).items()}
        (folder / TRUTH_FILE).write_text(json.dumps(fields | {"arms": self.arms}))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Read the world that `save` wrote."""
        saved = json.loads((folder / TRUTH_FILE).read_text())
        arrays = (np.array(saved[name]) for name in ("rates", "features", "lives"))
        return cls(saved["seed"], saved["days"], *arrays)

    def day(self, day: int, events: int) -> Iterator[Block]:
        """Yield one day of a uniformly logged log that has `events` events over all days."""
        rng = np.random.default_rng([self.seed, 1, day])
        first, last = (-(-events * d // self.days) for d in (day, day + 1))
        for start in range(first, last, BLOCK_EVENTS):
            number = np.arange(start, min(start + BLOCK_EVENTS, last))
            yield self._block(rng, number * (self.days * TICKS_A_DAY) // events)

    def _block(self, rng: np.random.Generator, tick: np.ndarray) -> Block:
        """Draw one event for each entry of `tick`."""
        ticks, pool = np.unique(tick, return_inverse=True)
        alive = (self.lives[:, 0] <= ticks[:, None]) & (ticks[:, None] < self.lives[:, 1])
        starts = np.concatenate([[0], alive.sum(axis=1).cumsum()])
        pool_arms = np.nonzero(alive)[1].astype(np.int32)
        position = rng.integers(np.diff(starts)[pool]).astype(np.int32)
        memberships = draw_users(rng, len(tick))
        rate = (memberships * self.rates[pool_arms[starts[pool] + position]]).sum(axis=1)
        columns = {
            "time": (START + tick * TICK_SECONDS) * 1_000_000,
            "pool": pool.astype(np.int32),
            "arm": position,
            "reward": (rng.random(len(tick)) < rate).astype(np.float64),
            "memberships": memberships,
        }
        return Block(columns, self.arms, starts, pool_arms, self.features[pool_arms])


def days_for(events: int) -> int:
    """Return the number of days that `events` events take at R6A's rate."""
    return math.ceil(events / EVENTS_A_DAY)


def draw_users(rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw memberships to six decimals. The largest has median 0.72, and passes 0.99 one time in ten."""
    sharpness = np.where(rng.random((count, 1)) < 0.1, 8.0, 1.58)
    weights = np.exp(sharpness * (rng.gumbel(size=(count, CLUSTERS)) + np.log(_SHARES)))
    return (weights / weights.sum(axis=1, keepdims=True)).round(6)


def _draw_lifetimes(rng: np.random.Generator, ticks: int) -> np.ndarray:
    """Draw each article's first and end tick: 19 to 25 are in the pool, for about 19 hours each."""

    def lifetime() -> int:
        return 1 + int(rng.gamma(6, 19 * 12 / 6))

    lives = [[0, 1 + int(lifetime() * rng.random())] for _ in range(21)]
    pool = list(lives)
    for tick in range(1, ticks):
        pool = [life for life in pool if life[1] > tick]
        arrivals = int(rng.random() < 0.072 and len(pool) < 25)
        for _ in range(max(arrivals, 19 - len(pool))):
            pool.append([tick, tick + lifetime()])
            lives.append(pool[-1])
    return np.array(lives)
