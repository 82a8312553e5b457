"""IPS, the inverse propensity estimate. It uses every event, and is unbiased.

    IPS = Σ w r / n

Horvitz and Thompson (1952), "A generalization of sampling without replacement from a finite
universe".
"""

import numpy as np

from bandit_core.base.jit import hot
from bandit_core.estimators.sums import IMPORTANCE, MAX_WEIGHT, SAMPLE_WEIGHT, shape_of
from bandit_core.stats.intervals import Estimate, plain_mean, typical_weight
from bandit_core.stats.moments import WR, WWRR, W, add_moments


@hot
def add_event(sums: np.ndarray, weight: float, reward: float) -> None:
    """Add one event to the moments of the importance weights."""
    add_moments(sums[IMPORTANCE:], 1.0, weight, reward)
    sums[MAX_WEIGHT] = max(sums[MAX_WEIGHT], weight)


def estimate(sums: np.ndarray) -> Estimate:
    """Return Σ w r / n."""
    moments, n = sums[..., IMPORTANCE:], sums[..., SAMPLE_WEIGHT]
    return plain_mean(
        moments[..., WR], moments[..., WWRR], n, typical_weight(moments), shape_of(sums)
    )


def mean_weight(sums: np.ndarray) -> np.ndarray:
    """Return Σ w / n, which is near 1 if the propensities are right."""
    return sums[..., IMPORTANCE + W] / sums[..., SAMPLE_WEIGHT]


def effective_sample_size(sums: np.ndarray) -> np.ndarray:
    """Return (Σ w)² / Σ w²: how many events of equal weight would be as informative."""
    typical = typical_weight(sums[..., IMPORTANCE:])
    return np.where(typical > 0, sums[..., IMPORTANCE + W] / typical, 0.0)
