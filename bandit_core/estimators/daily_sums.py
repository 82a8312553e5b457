"""Each lane's sums by day, which show whether a lift holds from one day to the next."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bandit_core.estimators.sums import BUCKETS, IMPORTANCE, LOGGER_REWARD, SAMPLE_WEIGHT
from bandit_core.stats.moments import MOMENTS

DAY = 86_400_000_000  # In microseconds. Days are those of UTC.
MOST_PERIODS = 64

DAY_FIELDS = [*range(IMPORTANCE, SAMPLE_WEIGHT + 1), LOGGER_REWARD]
"""What is kept by day: the policy's moments, the uniform policy's, and the logger's Σw and Σwr."""

OF_POLICY, OF_UNIFORM = slice(MOMENTS), slice(MOMENTS, 2 * MOMENTS)
OF_LOGGER = slice(2 * MOMENTS, None)


@dataclass
class DailySums:
    """Sums by period, lane, bucket and `DAY_FIELDS`, for the periods that have events.

    A period is `length` days. That doubles whenever there would be over `MOST_PERIODS`, so the size
    is bounded. It depends on the events alone, since days are added in order.
    """

    length: int
    periods: np.ndarray  # Each one's number, counted from 1970.
    sums: np.ndarray

    @classmethod
    def empty(cls, lanes: int) -> Self:
        return cls(1, np.zeros(0, np.int64), np.zeros((0, lanes, len(BUCKETS), len(DAY_FIELDS))))

    def add(self, day: int, sums: np.ndarray) -> None:
        """Add the sums of some events of `day`, which is no earlier than the last one added."""
        period = day // self.length
        if len(self.periods) and period == self.periods[-1]:
            self.sums[-1] += sums
            return
        self.periods = np.append(self.periods, period)
        self.sums = np.concatenate([self.sums, [sums]])
        while len(self.periods) > MOST_PERIODS:
            self.periods, firsts = np.unique(self.periods // 2, return_index=True)
            self.length, self.sums = 2 * self.length, np.add.reduceat(self.sums, firsts)
