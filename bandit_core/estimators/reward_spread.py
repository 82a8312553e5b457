"""How much of [0, 1] the scaled rewards fill, over all events and whatever the policy."""

import numpy as np

from bandit_core.base.jit import leaf

LEAST, MOST, COUNT, TOTAL, SQUARES = range(5)
"""The places of the lowest and highest reward, their number, Σ r and Σ r²."""


def empty() -> np.ndarray:
    return np.array([np.inf, -np.inf, 0.0, 0.0, 0.0])


@leaf
def add_events(spread: np.ndarray, rewards: np.ndarray) -> None:
    """Add rewards one at a time, so that the borders of blocks cannot change a bit."""
    least, most, total, squares = spread[LEAST], spread[MOST], spread[TOTAL], spread[SQUARES]
    for reward in rewards:
        least, most = min(least, reward), max(most, reward)
        total += reward
        squares += reward * reward
    spread[LEAST], spread[MOST], spread[TOTAL], spread[SQUARES] = least, most, total, squares
    spread[COUNT] += len(rewards)


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the spread of two spans of events together."""
    both = first + second
    both[LEAST], both[MOST] = min(first[LEAST], second[LEAST]), max(first[MOST], second[MOST])
    return both


def typical_reward(spread: np.ndarray) -> tuple[float, float]:
    """Return a typical reward's height above the lowest, and how many such rewards there are.

    For heights x these are Σx² / Σx and (Σx)² / Σx². Events at the lowest reward add nothing to
    either, so a click has the height 1 however rare it is. If all rewards are equal, both are 0.
    """
    least, most, count, total, squares = spread.tolist()
    if not most > least:
        return 0.0, 0.0
    heights = total - count * least
    if heights <= 0:  # The rewards differ by less than the rounding of their sum.
        return 0.0, 0.0
    typical = (squares - least * (total + heights)) / heights
    if not 0 < typical < most - least:
        typical = most - least
    return typical, heights / typical
