"""Intervals for one look at the data, from the sums that `moments` defines.

Clicks are rare, and a plain normal interval collapses when there are few. Each one here therefore
adds z²/2 imaginary events that paid much and as many that paid little, at a typical weight; `shape`
says how much. For equal weights and rewards of 0 or 1 that is the Agresti–Coull interval.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bandit_core.stats.moments import MOMENTS, WR, WW, W
from bandit_core.stats.shape import CLICKS, RewardShape

ALPHA = 0.05
Z = NormalDist().inv_cdf(1 - ALPHA / 2)


class Estimate(NamedTuple):
    """A value and the ends of its 95% interval."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def around(value: np.ndarray, centre: np.ndarray, radius: np.ndarray) -> Estimate:
    """Make an interval within [0, 1], stretched if need be to hold `value`."""
    low, high = (centre - radius).clip(0, 1), (centre + radius).clip(0, 1)
    return Estimate(value, np.minimum(low, value), np.maximum(high, value))


def typical_weight(moments: np.ndarray) -> np.ndarray:
    """Return Σw² / Σw, the weight of the events that make up most of an estimate."""
    return moments[..., WW] / moments[..., W]


def padded_mean(
    moments: np.ndarray, z: float, shape: RewardShape
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean and total weight with the imaginary events, and those events' squared error."""
    typical, count = typical_weight(moments), z * z / 2
    total = moments[..., W] + 2 * count * typical
    mean = (moments[..., WR] + count * typical * (shape.low + shape.high)) / total
    below, above = mean - shape.low, shape.high - mean
    return mean, total, count * typical * typical * (below * below + above * above)


def weighted_mean(
    moments: np.ndarray, shape: RewardShape = CLICKS, inflation: float = 1.0
) -> Estimate:
    """Estimate Σwr / Σw. `inflation` multiplies the variance."""
    weight, reward, ww, wwr, wwrr = np.moveaxis(moments[..., :MOMENTS], -1, 0)
    mean, total, padding = padded_mean(moments, Z, shape)
    squares = np.maximum(wwrr - 2 * mean * wwr + mean * mean * ww, 0) + padding
    return around(reward / weight, mean, Z * np.sqrt(inflation * squares) / total)


def plain_mean(
    total: np.ndarray,
    squares: np.ndarray,
    count: np.ndarray,
    typical: np.ndarray,
    shape: RewardShape,
) -> Estimate:
    """Estimate the mean of `count` terms that are about `typical` times a reward, or nothing."""
    value, imaginary = total / count, Z * Z / 2
    spread = np.maximum(squares - total * value, 0) + imaginary * np.square(typical * shape.span)
    pull = shape.low + shape.high - 2 * value.clip(shape.low, shape.high)
    shift = imaginary * typical * pull / (count + 2 * imaginary * typical)
    return around(value, value + shift, Z * np.sqrt(spread) / count)


def difference(a: Estimate, b: Estimate) -> Estimate:
    """Estimate a − b as if they were independent. Shared events only make that cautious."""
    value = a.value - b.value
    below = _hypot(a.value - a.low, b.high - b.value)
    above = _hypot(a.high - a.value, b.value - b.low)
    return Estimate(value, value - below, value + above)


def quotient(a: Estimate, b: Estimate) -> Estimate:
    """Estimate a / b to first order, as if they were independent."""
    value = a.value / b.value
    gap = difference(a, Estimate(*(value * part for part in b)))
    return Estimate(value, np.maximum(value + gap.low / b.value, 0), value + gap.high / b.value)


def _hypot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sqrt(a * a + b * b)
