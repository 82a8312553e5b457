"""A confidence sequence for a policy's mean reward: it holds at all windows at once.

It needs no bound on the importance weights w. The lower end rests only on X = w r ≥ 0, and the upper
end is the same for 1 − r (Karampatziakis, Mineiro and Ramdas, arXiv 2102.09540). For a guess m in
[0, 1] and a bet λ in (0, 1),

    exp(λ Σ (X − E X) − ψ(λ) Σ (X − m)²),    ψ(λ) = −ln(1 − λ) − λ,

is a supermartingale (Waudby-Smith et al., arXiv 2210.10768). The level is shared among a grid of
guesses and bets, so the best of them may be picked afterwards, from the sums alone.
"""

import math

import numpy as np

from bandit_core.stats.intervals import ALPHA, Estimate

_GUESSES = (0.0, 0.5, 1.0)
_BETS = [0.8 / 2**halvings for halvings in range(18)]
_LEVEL = math.log(len(_GUESSES) * len(_BETS) / (ALPHA / 2))


def _lower_bound(total: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the lower end for the mean of X, given Σ X and Σ X²."""
    spread = np.min([squares - 2 * m * total + m * m * count for m in _GUESSES], axis=0).clip(0)
    slack = np.min([((-math.log1p(-bet) - bet) * spread + _LEVEL) / bet for bet in _BETS], axis=0)
    return ((total - slack) / count).clip(0, 1)


def anytime_interval(value: np.ndarray, moments: np.ndarray, count: np.ndarray) -> Estimate:
    """Return the interval after `count` events, stretched if need be to hold `value`."""
    w, wr, ww, wwr, wwrr = np.moveaxis(moments[..., :5], -1, 0)
    low, high = _lower_bound(wr, wwrr, count), 1 - _lower_bound(w - wr, ww - 2 * wwr + wwrr, count)
    return Estimate(value, np.minimum(low, value), np.maximum(high, value))
