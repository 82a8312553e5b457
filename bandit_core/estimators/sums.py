"""Where each estimator's sums lie in a row. Snapshots store these rows, so the order is fixed.

Each lane has one row for each window and bucket. Events are added one at a time, in order, so that
the borders of blocks cannot change a bit.
"""

import numpy as np

from bandit_core.stats.moments import MOMENTS
from bandit_core.stats.shape import RewardShape, reward_shape

BUCKETS = ("learning", "deployment")


MATCHED, REWARD, OVERFLOWS, DR, DR_SQUARED = range(5)
REPLAY = 5  # Moments of the matched events; see `ectr`.
IMPORTANCE = REPLAY + MOMENTS  # Moments with w = p(logged arm) / propensity.
UNIFORM = IMPORTANCE + MOMENTS  # The same for the uniform policy.
SAMPLE_WEIGHT = UNIFORM + MOMENTS  # n: the events, and those that a thinned log dropped.
EVENTS = SAMPLE_WEIGHT + 1
MAX_WEIGHT = EVENTS + 1
LOGGER_REWARD = MAX_WEIGHT + 1  # Σ r over the n events.
CUBES, FOURTHS = LOGGER_REWARD + 1, LOGGER_REWARD + 2  # Σw²r³ and Σw²r⁴ of the uniform policy.
FIELDS = FOURTHS + 1

OF_THE_LOG = [*range(UNIFORM, EVENTS + 1), LOGGER_REWARD, CUBES, FOURTHS]
"""The fields that depend on no policy, and so are the same in all lanes of a seed."""


def shape_of(sums: np.ndarray) -> RewardShape:
    """Return the shape of the rewards of all arms together."""
    return reward_shape(sums[..., UNIFORM:], sums[..., CUBES], sums[..., FOURTHS])


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sums of two spans of events together."""
    both = first + second
    both[..., MAX_WEIGHT] = np.maximum(first[..., MAX_WEIGHT], second[..., MAX_WEIGHT])
    return both
