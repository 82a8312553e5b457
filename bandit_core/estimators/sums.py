"""Where each estimator's sums lie in a row. Snapshots store these rows, so the order is fixed.

Each lane has one row for each window and bucket. Events are added one at a time, in order, so that
the borders of blocks cannot change a bit.
"""

import numpy as np

from bandit_core.stats.moments import MOMENTS

BUCKETS = ("learning", "deployment")


MATCHED, REWARD, OVERFLOWS, DR, DR_SQUARED = range(5)
REPLAY = 5  # Moments of the matched events; see `ectr`.
IMPORTANCE = REPLAY + MOMENTS  # Moments with w = p(logged arm) / propensity.
UNIFORM = IMPORTANCE + MOMENTS  # The same for the uniform policy.
SAMPLE_WEIGHT = UNIFORM + MOMENTS  # n: the events, and those that a thinned log dropped.
EVENTS = SAMPLE_WEIGHT + 1
MAX_WEIGHT = EVENTS + 1
FIELDS = EVENTS + 2


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sums of two spans of events together."""
    both = first + second
    both[..., MAX_WEIGHT] = np.maximum(first[..., MAX_WEIGHT], second[..., MAX_WEIGHT])
    return both
