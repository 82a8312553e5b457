"""What the estimators and the replay kernel are given: ordered events, and a seed's draws."""

from typing import NamedTuple

import numpy as np

from bandit_core.events.block import Block


class Events(NamedTuple):
    """Ordered events, with what all lanes share about them."""

    time: np.ndarray
    pool: np.ndarray
    arm: np.ndarray
    reward: np.ndarray
    pool_starts: np.ndarray
    pool_features: np.ndarray
    key: np.ndarray  # A hash of the event's user, or else of its place in the order.
    sample_weight: np.ndarray  # How many events each stands for: 1, unless the log was thinned.
    inverse_propensity: np.ndarray  # 1 / propensity.
    accept_threshold: np.ndarray  # propensity / c. Acceptance has the probability p over this.
    predicted: np.ndarray  # The reward model's guess for each arm of the pool.
    residual: np.ndarray  # The reward, less the guess for the logged arm.

    @classmethod
    def of(cls, block: Block, accept_threshold: np.ndarray | None, c: float | None) -> "Events":
        """Take what learning needs. `hurdle` is that of `Acceptance`, which a fixed `c` overrides."""
        columns, ones = block.columns, _ones(len(block))
        if "propensity" in columns:
            inverse_propensity = 1.0 / columns["propensity"]
        else:
            inverse_propensity = block.pool_sizes().astype(np.float64).take(columns["pool"])
        return cls(
            **{name: columns[name] for name in ("time", "pool", "arm", "reward")},
            pool_starts=block.pool_starts,
            pool_features=block.pool_features,
            key=np.empty(0, np.uint64),
            sample_weight=columns.get("weight", ones),
            inverse_propensity=inverse_propensity,
            accept_threshold=1.0 / (inverse_propensity * c)
            if c is not None
            else ones
            if accept_threshold is None
            else accept_threshold,
            predicted=np.empty((0, 0), np.float32),
            residual=np.empty(0),
        )


_ONES = np.ones(1 << 17)


def _ones(count: int) -> np.ndarray:
    return _ONES[:count] if count <= len(_ONES) else np.ones(count)


class Split(NamedTuple):
    """One seed's draws for those events."""

    learning: np.ndarray
    draw: np.ndarray
