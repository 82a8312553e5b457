"""The sums that every estimate is made from.

They are added one event at a time, in order, so that the borders of blocks cannot change a bit.
Each lane has one row of them per window and bucket.
"""

import numpy as np

from bandit_core.stats.moments import MOMENTS

BUCKETS = ("learning", "deployment")


MATCHED, REWARD, OVERFLOWS, DR, DR_SQUARED = range(5)
REPLAY = 5  # Moments of the matched events, each weighted by 1 / its chance to be matched.
IMPORTANCE = REPLAY + MOMENTS  # Moments with w = p(logged arm) / propensity.
UNIFORM = IMPORTANCE + MOMENTS  # The same for the uniform policy.
MASS = UNIFORM + MOMENTS  # The events, and those that a thinned log dropped.
EVENTS = MASS + 1
MAX_WEIGHT = EVENTS + 1
FIELDS = EVENTS + 2


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sums of two stretches of events together."""
    both = first + second
    both[..., MAX_WEIGHT] = np.maximum(first[..., MAX_WEIGHT], second[..., MAX_WEIGHT])
    return both
