"""The loops that add a chunk of events to every estimator's sums."""

import numpy as np

from bandit_core.base.jit import kernel, leaf
from bandit_core.estimators import dr, ectr, ips, snips
from bandit_core.estimators.inputs import Events, Split
from bandit_core.estimators.sums import (
    CUBES,
    EVENTS,
    FOURTHS,
    LOGGER_REWARD,
    SAMPLE_WEIGHT,
    UNIFORM,
)
from bandit_core.stats.moments import add_moments


@kernel
def add_decisions(
    events: Events,
    split: Split,
    p_logged: np.ndarray,
    expected: np.ndarray,
    sums: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Add a lane's decisions, as `replay.kernel.replay` gives them, to its sums by bucket."""
    dr.add_events(sums, events, split, p_logged, expected)

    # The others gain nothing from an event whose arm the policy would never play.
    playable, count = np.empty(len(p_logged), np.uint32), 0
    for i in range(len(p_logged)):
        playable[np.uint64(count)] = i
        count += p_logged[i] > 0.0  # Measured to be faster than an `if`.

    for i in playable[:count]:
        bucket, p, reward = 1 - split.learning[i], p_logged[i], events.reward[i]
        weight = p * events.inverse_propensity[i]
        ips.add_event(sums[bucket], weight, reward)
        snips.add_event(groups[bucket, snips.group_of(events.key[i])], weight, reward)
        ectr.add_event(sums[bucket], events, split, i, p)


@leaf
def add_references(events: Events, split: Split, sums: np.ndarray, groups: np.ndarray) -> None:
    """Add what the lanes of a seed share: the event count, the uniform policy and the logger.

    A group has Σ w and Σ w r of the uniform policy, and then those of the logger.
    """
    for i in range(len(events.time)):
        bucket, pool, reward = 1 - split.learning[i], events.pool[i], events.reward[i]
        pool_size = events.pool_starts[pool + 1] - events.pool_starts[pool]
        weight = events.inverse_propensity[i] / pool_size
        sums[bucket, EVENTS] += 1.0
        sums[bucket, SAMPLE_WEIGHT] += events.sample_weight[i]
        add_moments(sums[bucket, UNIFORM:], 1.0, weight, reward)
        group = snips.group_of(events.key[i])
        groups[bucket, group, 0] += weight
        groups[bucket, group, 2] += events.sample_weight[i]
        if reward:
            groups[bucket, group, 1] += weight * reward
            groups[bucket, group, 3] += events.sample_weight[i] * reward
            sums[bucket, LOGGER_REWARD] += events.sample_weight[i] * reward
            cube = weight * weight * reward * reward * reward
            sums[bucket, CUBES] += cube
            sums[bucket, FOURTHS] += cube * reward
