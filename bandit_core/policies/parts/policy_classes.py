"""Infinite classes of policies for two arms, as algorithm VE needs them.

A policy is a row of parameters. Contexts are rows too, and an arm is 0 or 1.
"""

from dataclasses import dataclass
from itertools import count
from typing import Protocol

import numpy as np


class PolicyClass(Protocol):
    """What `VE` needs of a class of policies."""

    @property
    def vc_dimension(self) -> int:
        """The VC dimension, or a bound on it."""

    def cover(self, contexts: np.ndarray) -> np.ndarray:
        """Return a policy for each way in which the class can label `contexts`."""

    def advise(self, policies: np.ndarray, context: np.ndarray) -> np.ndarray:
        """Return the arm that each of `policies` plays."""


def _cuts(values: np.ndarray) -> np.ndarray:
    """Return a threshold below, between and above the distinct values."""
    distinct = np.unique(values)
    return np.concatenate([[-np.inf], (distinct[1:] + distinct[:-1]) / 2, [np.inf]])


@dataclass(frozen=True)
class Thresholds:
    """Arm 1 where the feature is above a threshold."""

    feature: int = 0
    vc_dimension = 1

    def cover(self, contexts: np.ndarray) -> np.ndarray:
        return _cuts(contexts[:, self.feature])[:, None]

    def advise(self, policies: np.ndarray, context: np.ndarray) -> np.ndarray:
        return context[self.feature] > policies[:, 0]


@dataclass(frozen=True)
class Intervals:
    """Arm 1 where the feature lies within an interval."""

    feature: int = 0
    vc_dimension = 2

    def cover(self, contexts: np.ndarray) -> np.ndarray:
        cuts = _cuts(contexts[:, self.feature])
        return np.vstack([[0.0, 0.0], cuts[np.column_stack(np.triu_indices(len(cuts), 1))]])

    def advise(self, policies: np.ndarray, context: np.ndarray) -> np.ndarray:
        return (policies[:, 0] < context[self.feature]) & (context[self.feature] <= policies[:, 1])


@dataclass(frozen=True)
class Stumps:
    """One arm where any one feature is above a threshold, and the other arm elsewhere."""

    n_features: int

    @property
    def vc_dimension(self) -> int:
        # Stumps label m points in at most 2 + 2 · features · (m − 1) ways.
        return next(m for m in count(1) if 2 ** (m + 1) > 2 + 2 * self.n_features * m)

    def cover(self, contexts: np.ndarray) -> np.ndarray:
        features = range(self.n_features)
        every = np.array(
            [(f, cut, side) for f in features for cut in _cuts(contexts[:, f]) for side in (0, 1)]
        )
        labels = np.packbits([self.advise(every, context) for context in contexts], axis=0)
        return every[np.sort(np.unique(labels, axis=1, return_index=True)[1])]

    def advise(self, policies: np.ndarray, context: np.ndarray) -> np.ndarray:
        return (context[policies[:, 0].astype(int)] > policies[:, 1]) == policies[:, 2]
