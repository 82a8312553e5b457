"""SNIPS, the self-normalised IPS. It is slightly biased and steadier, and verdicts rest on it.

    SNIPS = Σ w r / Σ w

Its totals are the moments that `ips` adds up. It also keeps both sums for each random group of
events, from which `stats.paired` compares two policies.

Swaminathan and Joachims (2015), "The self-normalized estimator for counterfactual learning".
"""

import numpy as np

from bandit_core.base.jit import hot
from bandit_core.estimators.sums import IMPORTANCE, shape_of
from bandit_core.stats.intervals import Estimate, weighted_mean
from bandit_core.stats.moments import GROUPS


@hot
def group_of(key: np.uint64) -> np.uint64:
    """Return the random group of the event or user with the hash `key`."""
    return key % np.uint64(GROUPS)


@hot
def add_event(group_sums: np.ndarray, weight: float, reward: float) -> None:
    """Add one event to its group's Σ w and Σ w r."""
    group_sums[0] += weight
    group_sums[1] += weight * reward


def estimate(sums: np.ndarray) -> Estimate:
    """Return Σ w r / Σ w."""
    return weighted_mean(sums[..., IMPORTANCE:], shape_of(sums))
