"""Adding a stretch of decisions to the sums of `stats.tally`."""

import numpy as np

from bandit_core.base.jit import kernel, leaf
from bandit_core.estimators.inputs import Events, Split
from bandit_core.estimators.sums import (
    DR,
    DR_SQUARED,
    EVENTS,
    IMPORTANCE,
    MASS,
    MATCHED,
    MAX_WEIGHT,
    OVERFLOWS,
    REPLAY,
    REWARD,
    UNIFORM,
)
from bandit_core.stats.moments import GROUPS, add_moments


@kernel
def count_lane(
    events: Events,
    split: Split,
    chosen: np.ndarray,
    expected: np.ndarray,
    window: np.ndarray,
    groups: np.ndarray,
) -> None:
    """Add a lane's decisions to its `window` sums, and Σw and Σwr to its `groups`."""
    # In locals and without branches, since every event adds to these. Adding zero changes no bit.
    learned, learned_squared = window[0, DR], window[0, DR_SQUARED]
    deployed, deployed_squared = window[1, DR], window[1, DR_SQUARED]
    possible, count = np.empty(len(chosen), np.uint32), 0  # The events that could match.
    for i in range(len(chosen)):
        robust = (
            expected[i] * events.sample_weight[i]
            + chosen[i] * events.inverse_propensity[i] * events.residual[i]
        )
        part = robust * split.learning[i]
        learned, learned_squared = learned + part, learned_squared + part * part
        part = robust - part
        deployed, deployed_squared = deployed + part, deployed_squared + part * part
        possible[np.uint64(count)] = i
        count += chosen[i] > 0.0
    window[0, DR], window[0, DR_SQUARED] = learned, learned_squared
    window[1, DR], window[1, DR_SQUARED] = deployed, deployed_squared

    for i in possible[:count]:
        bucket, p, reward = 1 - split.learning[i], chosen[i], events.reward[i]
        sums, weight = window[bucket], p * events.inverse_propensity[i]
        add_moments(sums[IMPORTANCE:], 1.0, weight, reward)
        sums[MAX_WEIGHT] = max(sums[MAX_WEIGHT], weight)
        group = events.key[i] % np.uint64(GROUPS)
        groups[bucket, group, 0] += weight
        groups[bucket, group, 1] += weight * reward
        # Nothing is learned in deployment, so there weights can do all of the correcting.
        accept_threshold = events.accept_threshold[i] if split.learning[i] else 1.0
        if split.draw[i] * accept_threshold < p:
            weight = events.inverse_propensity[i] * max(accept_threshold, p)
            sums[MATCHED] += 1.0
            sums[REWARD] += reward
            sums[OVERFLOWS] += p > accept_threshold * (1 + 1e-9)
            add_moments(sums[REPLAY:], 1.0, weight, reward)


@leaf
def count_references(events: Events, split: Split, window: np.ndarray, groups: np.ndarray) -> None:
    """Add what the lanes of a seed share: the event count, the uniform and the logging policy."""
    for i in range(len(events.time)):
        bucket, pool, reward = 1 - split.learning[i], events.pool[i], events.reward[i]
        weight = events.inverse_propensity[i] / (
            events.pool_starts[pool + 1] - events.pool_starts[pool]
        )
        window[bucket, EVENTS] += 1.0
        window[bucket, MASS] += events.sample_weight[i]
        add_moments(window[bucket, UNIFORM:], 1.0, weight, reward)
        group = events.key[i] % np.uint64(GROUPS)
        groups[bucket, group, 0] += weight
        groups[bucket, group, 2] += events.sample_weight[i]
        if reward:
            groups[bucket, group, 1] += weight * reward
            groups[bucket, group, 3] += events.sample_weight[i] * reward
