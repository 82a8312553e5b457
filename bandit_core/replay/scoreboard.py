"""Running totals over the windows, kept in one place whichever task replayed them."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from bandit_core.estimators import sums as tally
from bandit_core.estimators.regret import RegretComparator
from bandit_core.replay.partition import Window


class Standing(NamedTuple):
    """One closed window: its own sums and the totals at its end, for lanes and the comparator."""

    start: int
    sums: np.ndarray
    comparator: np.ndarray
    totals: np.ndarray
    total_comparator: np.ndarray
    favourites: list[list[str | None] | None]


@dataclass
class Scoreboard:
    totals: np.ndarray
    hindsight: RegretComparator

    @classmethod
    def fresh(cls, lanes: int, clusters: int) -> Self:
        return cls(np.zeros((lanes, len(tally.BUCKETS), tally.FIELDS)), RegretComparator(clusters))

    def close(self, parts: list[Window]) -> Standing:
        """Take in all parts of the next window."""
        sums = reduce(tally.combine, (part.sums for part in parts))
        comparator = self.hindsight.add([part.pools for part in parts])
        self.totals = tally.combine(self.totals, sums)
        so_far = self.hindsight.so_far()
        return Standing(
            parts[0].start,
            sums,
            comparator,
            self.totals,
            so_far,
            parts[-1].favourites,
        )
