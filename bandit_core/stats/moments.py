"""The sums from which a weighted mean and its error are worked out."""

import numpy as np

from bandit_core.base.jit import hot

MOMENTS = 5
W, WR, WW, WWR, WWRR = range(MOMENTS)
"""A weighting w of rewards r is summed as Σw, Σwr, Σw², Σw²r and Σw²r²."""


GROUPS = 128
"""Events, or users, fall into random groups that depend on no seed. Sums by group let any two lanes, or
averages over seeds, be paired on the same events without ever sharing a task."""


@hot
def add_moments(sums: np.ndarray, share: float, weight: float, reward: float) -> None:
    """Add `share` of one weighted reward to the moments that start at `sums[0]`."""
    part = share * weight
    sums[W] += part
    sums[WW] += part * weight
    if reward:
        sums[WR] += part * reward
        sums[WWR] += part * weight * reward
        sums[WWRR] += part * weight * reward * reward
