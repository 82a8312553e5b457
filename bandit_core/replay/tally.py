"""The sums that every estimate is made from.

They are added one event at a time, in order, so that the borders of blocks cannot change a bit.
Each lane has one row of them per window and bucket.
"""

import numpy as np

from bandit_core.jit import hot, kernel, leaf
from bandit_core.replay.kernel import Events, Split

BUCKETS = ("learning", "deployment")

MOMENTS = 5
"""A weighting w of rewards r is summed as Σw, Σwr, Σw², Σw²r and Σw²r²."""

MATCHED, REWARD, OVERFLOWS, DR, DR_SQUARED = range(5)
REPLAY = 5  # Moments of the matched events, each weighted by 1 / its chance to be matched.
IMPORTANCE = REPLAY + MOMENTS  # Moments with w = p(logged arm) / propensity.
UNIFORM = IMPORTANCE + MOMENTS  # The same for the uniform policy.
MASS = UNIFORM + MOMENTS  # The events, and those that a thinned log dropped.
EVENTS = MASS + 1
MAX_WEIGHT, MAX_REPLAY_WEIGHT = EVENTS + 1, EVENTS + 2
FIELDS = EVENTS + 3

GROUPS = 128
"""Events fall into random groups that depend on no seed. Sums by group let any two lanes, or
averages over seeds, be paired on the same events without ever sharing a task."""


@hot
def add_moments(sums: np.ndarray, share: float, weight: float, reward: float) -> None:
    """Add `share` of one weighted reward to the moments that start at `sums[0]`."""
    part = share * weight
    sums[0] += part
    sums[2] += part * weight
    if reward:
        sums[1] += part * reward
        sums[3] += part * weight * reward
        sums[4] += part * weight * reward * reward


@kernel
def tally_lane(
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
        robust = expected[i] * events.mass[i] + chosen[i] * events.inverse[i] * events.surprise[i]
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
        sums, weight = window[bucket], p * events.inverse[i]
        add_moments(sums[IMPORTANCE:], 1.0, weight, reward)
        sums[MAX_WEIGHT] = max(sums[MAX_WEIGHT], weight)
        group = events.key[i] % np.uint64(GROUPS)
        groups[bucket, group, 0] += weight
        groups[bucket, group, 1] += weight * reward
        # Nothing is learned in deployment, so there weights can do all of the correcting.
        hurdle = events.hurdle[i] if split.learning[i] else 1.0
        if split.draw[i] * hurdle < p:
            weight = events.inverse[i] * max(hurdle, p)
            sums[MATCHED] += 1.0
            sums[REWARD] += reward
            sums[OVERFLOWS] += p > hurdle * (1 + 1e-9)
            add_moments(sums[REPLAY:], 1.0, weight, reward)
            sums[MAX_REPLAY_WEIGHT] = max(sums[MAX_REPLAY_WEIGHT], weight)


@leaf
def tally_references(events: Events, split: Split, window: np.ndarray, groups: np.ndarray) -> None:
    """Add what the lanes of a seed share: the event count, the uniform and the logging policy."""
    for i in range(len(events.time)):
        bucket, pool, reward = 1 - split.learning[i], events.pool[i], events.reward[i]
        weight = events.inverse[i] / (events.pool_starts[pool + 1] - events.pool_starts[pool])
        window[bucket, EVENTS] += 1.0
        window[bucket, MASS] += events.mass[i]
        add_moments(window[bucket, UNIFORM:], 1.0, weight, reward)
        group = events.key[i] % np.uint64(GROUPS)
        groups[bucket, group, 0] += weight
        groups[bucket, group, 2] += events.mass[i]
        if reward:
            groups[bucket, group, 1] += weight * reward
            groups[bucket, group, 3] += events.mass[i] * reward


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the sums of two stretches of events together."""
    both = first + second
    both[..., MAX_WEIGHT:] = np.maximum(first[..., MAX_WEIGHT:], second[..., MAX_WEIGHT:])
    return both
