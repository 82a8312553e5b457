"""eCTR, the replay estimate: the mean reward of the events that rejection sampling matches.

    eCTR = Σ v r / Σ v  over the matched events,  v = w / (the chance of being matched)

Under a uniform logger with one pool all v are equal, and eCTR is the matched events' reward over
their number.

Li, Chu, Langford and Wang (2011), "Unbiased offline evaluation of contextual-bandit-based news
article recommendation algorithms". For other loggers: Dudík, Erhan, Langford and Li (2012),
"Sample-efficient nonstationary policy evaluation for contextual bandits".
"""

import numpy as np

from bandit_core.base.jit import hot
from bandit_core.estimators.inputs import Events, Split
from bandit_core.estimators.sums import (
    IMPORTANCE,
    MATCHED,
    OVERFLOWS,
    REPLAY,
    REWARD,
    SAMPLE_WEIGHT,
    UNIFORM,
    shape_of,
)
from bandit_core.stats.intervals import Estimate, quotient, weighted_mean
from bandit_core.stats.moments import add_moments
from bandit_core.stats.sequence import anytime_interval


@hot
def add_event(sums: np.ndarray, events: Events, split: Split, i: int, p: float) -> None:
    """Add event `i` if it is matched, which has the probability p / accept_threshold."""
    # Nothing is learned in deployment, so there weights can do all of the correcting.
    accept_threshold = events.accept_threshold[i] if split.learning[i] else 1.0
    if split.draw[i] * accept_threshold < p:
        v, reward = events.inverse_propensity[i] * max(accept_threshold, p), events.reward[i]
        sums[MATCHED] += 1.0
        sums[REWARD] += reward
        if p > accept_threshold * (1 + 1e-9):
            sums[OVERFLOWS] += 1.0
        add_moments(sums[REPLAY:], 1.0, v, reward)


def estimate(sums: np.ndarray) -> Estimate:
    """Return Σ v r / Σ v."""
    return weighted_mean(sums[..., REPLAY:], shape_of(sums))


def normalised(ectr: Estimate, sums: np.ndarray) -> Estimate:
    """Return `ectr` over the uniform policy's SNIPS on the same events."""
    return quotient(ectr, weighted_mean(sums[..., UNIFORM:], shape_of(sums)))


def anytime(ectr: Estimate, sums: np.ndarray) -> Estimate:
    """Return `ectr` with an interval that holds at all windows at once."""
    return anytime_interval(ectr.value, sums[..., IMPORTANCE:], sums[..., SAMPLE_WEIGHT])
