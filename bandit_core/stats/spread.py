"""Prediction intervals for a real run, from a few simulated ones on the first axis.

The runs' spread cannot show an error that they all share, so its standard deviation is given apart.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from bandit_core.stats.intervals import ALPHA, Estimate

_ROUNDING = 1e-7
_TRIALS = 20_000


def predicted(
    runs: np.ndarray, most: float, shared: np.ndarray | float = 0.0, least: float = 0.0
) -> Estimate:
    """Return the runs' mean, with Student's prediction interval widened for a `shared` error.

    All three are clipped to [`least`, `most`].
    """
    count = len(runs)
    mean = sum(runs) / count  # Run by run, so that no other column can change a bit.
    spread = np.sqrt(sum(np.square(runs - mean)) / (count - 1) * (1 + 1 / count))
    radius = np.hypot(stdtrit(count - 1, 1 - ALPHA / 2) * spread, ndtri(1 - ALPHA / 2) * shared)
    radius += _ROUNDING * np.abs(mean)
    return Estimate(*(np.clip(part, least, most) for part in (mean, mean - radius, mean + radius)))


def chance_best(runs: np.ndarray, shared: np.ndarray | float = 0.0) -> np.ndarray:
    """Return each column's chance of being the highest, under the joint form of that interval.

    Counting the runs that each won would be sure too soon. Ties are shared.
    """
    count, rng, mean = len(runs), np.random.default_rng(0), runs.mean(axis=0)
    mixes = rng.standard_normal((count, _TRIALS, 1))
    mixes *= np.sqrt((1 + 1 / count) / rng.chisquare(count - 1, (_TRIALS, 1)))
    trials = mean + sum(mix * (run - mean) for mix, run in zip(mixes, runs, strict=True))
    # Columns that are the same policy under two names have the same error.
    _, kinds = np.unique(runs, axis=1, return_inverse=True)
    trials += shared * rng.standard_normal(trials.shape)[:, kinds.ravel()]
    best = trials >= trials.max(axis=1, keepdims=True) - _ROUNDING * np.abs(mean).max()
    return (best / best.sum(axis=1, keepdims=True)).mean(axis=0)
