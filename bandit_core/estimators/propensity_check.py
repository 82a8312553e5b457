"""A check of the logged propensities, whatever the policy.

If they are right, Σ 1/propensity over the events that showed an arm is about the number of events
that offered it.
"""

import math
from typing import NamedTuple

import numpy as np

from bandit_core.base.jit import kernel
from bandit_core.estimators.inputs import Events

COLUMNS = 3
OFFERED, SHOWN, SHOWN_SQUARED = range(COLUMNS)
"""An arm's row: the events that offered it, and Σ 1/propensity and Σ 1/propensity² over those that
showed it. Snapshots store these rows."""


@kernel
def add_events(rows: np.ndarray, events: Events, pool_arms: np.ndarray, thinned: bool) -> None:
    """Add events to their arms' `rows`. In a `thinned` log an event may stand for several."""
    starts, count = events.pool_starts, len(events.time)
    events_by_pool, run = np.zeros(len(starts) - 1), 0
    for i in range(count):
        pool = np.uint32(events.pool[i])
        if thinned:
            for offered in pool_arms[starts[pool] : starts[pool + 1]]:
                rows[offered, OFFERED] += events.sample_weight[i]
        else:  # Whole numbers add up alike in any order, so they are first added by pool.
            run += 1
            if i + 1 == count or events.pool[i + 1] != pool:
                events_by_pool[pool] += run
                run = 0
        arm = np.uint32(pool_arms[np.uint64(starts[pool] + events.arm[i])])
        inverse_propensity = events.inverse_propensity[i]
        rows[arm, SHOWN] += inverse_propensity
        rows[arm, SHOWN_SQUARED] += inverse_propensity * inverse_propensity
    for number in range(len(events_by_pool)):
        for offered in pool_arms[starts[number] : starts[number + 1]]:
            rows[offered, OFFERED] += events_by_pool[number]


class Overshown(NamedTuple):
    """The arm that was logged most in excess of its propensities."""

    arm: str
    z: float  # The excess, in standard errors.
    is_significant: bool  # Chance gives as much to some arm in under one log in a thousand.


def overshown(arms: list[str], rows: np.ndarray, design_effect: float) -> Overshown:
    """Test each of `arms`. `design_effect` is how many events may share one draw of the logger."""
    offered, shown, squared = rows.T
    z = (shown - offered) / np.sqrt(np.maximum(squared - 2 * shown + offered, 1.0) * design_effect)
    worst = float(z.max())
    return Overshown(arms[z.argmax()], worst, worst > math.sqrt(2 * math.log(1000 * len(arms))))
