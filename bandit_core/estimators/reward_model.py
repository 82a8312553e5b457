"""The reward model of the doubly robust estimate, fitted on earlier events only.

    r̂(arm) = Σ r / (count + 1)

over the earlier events that showed the arm to a user whose largest membership is in the same
cluster. The extra event, which paid nothing, keeps a barely seen arm from looking good.

An arm's `cells` are that count and Σ r, for each cluster in turn.
"""

import numpy as np

from bandit_core.base.jit import kernel, leaf
from bandit_core.base.simd import SHORT, copy_short
from bandit_core.estimators.inputs import Events


def columns(clusters: int) -> int:
    """Return the number of cells of an arm."""
    return 2 * clusters


def empty_predictions(events: int, largest_pool: int) -> np.ndarray:
    """Make room for `Events.predicted`. Rows are padded, since they are copied `SHORT` bytes at once."""
    per_copy = SHORT // np.dtype(np.float32).itemsize
    return np.empty((events, -(-largest_pool // per_copy) * per_copy), np.float32)


def means(cells: np.ndarray) -> np.ndarray:
    """Return r̂ by cluster and arm."""
    return (cells[:, 1::2] / (cells[:, ::2] + 1.0)).T.astype(np.float32, order="C")


@leaf
def add_events(
    cells: np.ndarray, events: Events, pool_arms: np.ndarray, clusters: np.ndarray
) -> None:
    """Add events to their arms' `cells`, and predict nothing."""
    for i in range(len(clusters)):
        start = events.pool_starts[np.uint32(events.pool[i])]
        arm = np.uint32(pool_arms[np.uint64(start + events.arm[i])])
        cells[arm, np.uint32(2 * clusters[i])] += 1.0
        cells[arm, np.uint32(2 * clusters[i] + 1)] += events.reward[i]


@kernel
def predict_and_add(
    events: Events,
    pool_arms: np.ndarray,
    clusters: np.ndarray,
    memberships: np.ndarray,
    past: np.ndarray,
    recent: np.ndarray,
    mean: np.ndarray,
    wants_greedy: np.ndarray,
    minimises: bool,
) -> np.ndarray:
    """Fill `events.predicted` and `events.residual`, adding each event to the model afterwards.

    `past` has the cells of the closed windows, `recent` those of the open one, and `mean` the
    `means` of both. The last two are updated.

    Returns, for the events of the pools marked in `wants_greedy`, the probability of the logged arm
    under the expert that shows each cluster its best arm so far.
    """
    p_greedy = np.zeros(len(clusters))
    # Each cluster's means in the order of a pool, which then only need copying.
    width = events.predicted.shape[1]
    cached = np.zeros((len(mean), width), np.float32)
    cached_pool = np.full(len(mean), -1)
    for i in range(len(clusters)):
        cluster, number, place = clusters[i], np.uint32(events.pool[i]), np.uint32(events.arm[i])
        pool = pool_arms[events.pool_starts[number] : events.pool_starts[number + 1]]
        if cached_pool[cluster] != number:
            cached_pool[cluster] = number
            for j in range(len(pool)):
                cached[cluster, j] = mean[cluster, pool[j]]
        target, source = events.predicted[i].ctypes.data, cached[cluster].ctypes.data
        for byte in range(np.uint64(0), np.uint64(4 * width), np.uint64(SHORT)):
            copy_short(target + byte, source + byte)
        events.residual[i] = events.reward[i] - cached[cluster, place]
        arm = np.uint32(pool[place])
        if wants_greedy[number]:
            for b in range(len(memberships)):
                best, highest = pool[0], -np.inf
                for other in pool:
                    merit = np.float64(mean[b, other])
                    if minimises:  # The extra event then counts as the highest cost.
                        merit = -merit - 1.0 / (past[other, 2 * b] + recent[other, 2 * b] + 1.0)
                    if merit > highest:
                        best, highest = other, merit
                if best == arm:
                    p_greedy[i] += memberships[b, i]
        count, paid = np.uint32(2 * cluster), np.uint32(2 * cluster + 1)
        recent[arm, count] += 1.0
        recent[arm, paid] += events.reward[i]
        cached[cluster, place] = mean[cluster, arm] = (past[arm, paid] + recent[arm, paid]) / (
            past[arm, count] + recent[arm, count] + 1.0
        )
    return p_greedy
