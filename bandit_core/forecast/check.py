"""Reasons not to trust a forecast. Each is worded to follow "because"."""

import numpy as np
from scipy.special import stdtrit

from bandit_core.base.draws import units
from bandit_core.estimators.sums import BUCKETS
from bandit_core.forecast.chunks import Chunk
from bandit_core.forecast.sample import OFFERED, SHOWN, Sample
from bandit_core.replay.partition import Partition
from bandit_core.replay.profile import Profile
from bandit_core.settings import LaneKey, Settings
from bandit_core.stats.moments import GROUPS

_LEAST_REWARDS, _THIN_SHARE = 5, 0.2
_MOST_REPLAYED = 2_000_000  # Of a longer log, the check replays evenly spaced events.
_FALSE_ALARMS, _TOLERANCE = 0.01, 0.03
_SALT = 1 << 20


def thin_arms(sample: Sample) -> list[str]:
    """Doubt a log in which many of the arms on offer were too seldom shown."""
    rate = np.average(sample.reward, weights=sample.weight)
    spread = np.average(np.square(sample.reward - rate), weights=sample.weight)
    thin = sample.arm_stats[:, SHOWN] * rate * rate <= _LEAST_REWARDS * spread
    share = sample.arm_stats[thin, OFFERED].sum() / sample.arm_stats[:, OFFERED].sum()
    if share > _THIN_SHARE:
        return [
            f"{thin.sum():,} of {len(thin):,} arms have too little data, under {_LEAST_REWARDS} "
            f"expected rewards each, and they make {share:.0%} of the pools"
        ]
    return []


def missed_changes(sample: Sample, weight: np.ndarray, mean: np.ndarray) -> list[str]:
    """Doubt a model whose errors for one arm, over a short time, clearly lean one way."""
    errors = weight * (sample.reward - mean)
    for periods in (64, 512):
        cell = np.unique(
            sample.arm * periods + sample.number * periods // sample.events, return_inverse=True
        )[1]
        # One user's errors may lean by themselves, so only those of different users are compared.
        _, firsts, together = np.unique(sample.unit_key + cell.astype(np.uint64), True, True)
        own = np.square(np.bincount(together, errors))
        squares = np.bincount(cell[firsts], own)
        excess = np.square(np.bincount(cell, errors)).sum() - squares.sum()
        chance = np.sqrt(2 * max(squares @ squares - own @ own, 0))
        if excess > max(5 * chance, 0.2**2 * np.square(np.bincount(cell, weight * mean)).sum()):
            return ["the arms' rewards change over time faster than the model can follow"]
    return []


class PairedReplays:
    """One seed's replay on the logged rewards, and the same replay on a world's."""

    def __init__(
        self, profile: Profile, settings: Settings, keys: list[LaneKey], events: int
    ) -> None:
        self._settings, self._draw = settings.replay, keys[0].seed
        self._partitions = [Partition.fresh(profile, settings, keys) for _ in range(2)]
        self._step = -(-events // _MOST_REPLAYED)

    def feed(self, chunk: Chunk, means: np.ndarray, noise: float) -> None:
        """Replay a chunk twice: with its own rewards, and with rewards drawn from `means`."""
        if not len(rows := np.arange(-chunk.before % self._step, len(chunk.block), self._step)):
            return
        block, keys = chunk.block.take(rows), chunk.keys[rows]
        mean = means[block.columns["arm"], rows].astype(np.float64)
        coin = units(keys, _SALT + self._draw) < mean
        for partition, reward in zip(
            self._partitions,
            (block.columns["reward"], noise * coin + (1 - noise) * mean),
            strict=True,
        ):
            block.columns["reward"] = reward
            partition.feed(block, keys, window := partition.open(0), self._settings)
            partition.add_groups(window)

    def sums(self) -> np.ndarray:
        """Return Σw and Σwr by policy, source of rewards (log, world), bucket and group."""
        return np.array(
            [[lane.groups for lane in partition.lanes] for partition in self._partitions]
        ).swapaxes(0, 1)


@np.errstate(all="ignore")
def disagreements(labels: list[str], sums: np.ndarray, settings: Settings) -> list[str]:
    """Doubt a model on which a replay earns what it does not on the log.

    `sums` has `PairedReplays.sums` for each draw.
    """
    draws, tail = len(sums), _FALSE_ALARMS / (2 * len(BUCKETS) * len(labels))
    found = []
    for i, label in enumerate(labels):
        for b, bucket in reversed(list(enumerate(BUCKETS))):
            weights, paid = np.moveaxis(sums[:, i, :, b], -1, 0)
            totals = weights.sum(axis=2).mean(axis=0)
            real, modelled = values = paid.sum(axis=2).mean(axis=0) / totals
            residuals = (paid - values[:, None] * weights) / totals[:, None]
            by_draw = residuals.sum(axis=2)
            of_log = np.square(residuals[:, 0].mean(axis=0)).sum()
            if bucket == "learning":
                of_log += settings.replay.learn_fraction**2 * by_draw[:, 1].var(ddof=1)
            of_draws = (by_draw[:, 0] - by_draw[:, 1]).var(ddof=1) / draws
            # Welch's degrees of freedom.
            freedom = (of_log + of_draws) ** 2 / (
                of_log**2 / (GROUPS - 1) + of_draws**2 / (draws - 1)
            )
            allowed = -stdtrit(freedom, tail) * np.sqrt(of_log + of_draws)
            if abs(real - modelled) > max(allowed, _TOLERANCE * real):
                low, high = settings.log.reward_range
                real, modelled = low + (high - low) * values
                found.append(
                    f"the replay of {label} earns {real:.4g} on the log but {modelled:.4g} on the "
                    f"model, in the {bucket} bucket"
                )
                break
    return found
