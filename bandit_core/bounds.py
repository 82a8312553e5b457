"""The bounds of Beygelzimer, Langford, Li, Reyzin and Schapire (2011), as functions.

Each holds with probability at least 1 − δ. The number of experts N enters as `log_experts`, ln N,
since the K^B cluster experts are too many for a float.
"""

import math

import numpy as np
from numpy.typing import ArrayLike


def martingale_bound(variance: float, guess: float, largest: float, delta: float) -> float:
    """Theorem 1: a bound on Σ X_t, for martingale differences that are at most `largest`.

    `variance` is Σ E_t[X_t²]. `guess` is any estimate of it that was fixed beforehand; a good one
    gives a tight bound.

    >>> round(martingale_bound(variance=100, guess=100, largest=1, delta=0.05), 2)
    29.34
    """
    log, c = math.log(1 / delta), math.e - 2
    if guess >= largest**2 * log / c:
        return math.sqrt(c * log) * (variance / math.sqrt(guess) + math.sqrt(guess))
    return largest * log + c * variance / largest


def expert_upper_bound(
    estimated_reward: ArrayLike,
    variance_terms: ArrayLike,
    n_arms: int,
    horizon: int,
    log_experts: float,
    delta: float,
) -> np.ndarray:
    """Lemma 3: a bound on every expert's return at once, Ĝ_i + √(ln(N/δ)) σ̂_i.

    `estimated_reward` is Σ_t ŷ_i(t) and `variance_terms` is Σ_t v̂_i(t), for each expert.
    """
    root = math.sqrt(n_arms * horizon)
    sigma = root + np.asarray(variance_terms) / root
    return np.asarray(estimated_reward) + math.sqrt(log_experts - math.log(delta)) * sigma


def exp4p_regret_bound(n_arms: int, horizon: int, log_experts: float, delta: float) -> float:
    """Theorem 2: 6 √(KT ln(N/δ)). It assumes ln(N/δ) ≤ KT, and that one expert is uniform.

    >>> round(exp4p_regret_bound(2, 10_000, math.log(8), 0.01))
    2194
    """
    return 6 * math.sqrt(n_arms * horizon * (log_experts - math.log(delta)))


def ve_regret_bound(vc_dimension: int, horizon: int, delta: float) -> float:
    """Theorem 5: 9 √(2T (d ln(eT/d) + ln(2/δ))), for two arms and independent, alike rounds."""
    d = vc_dimension
    return 9 * math.sqrt(2 * horizon * (d * math.log(math.e * horizon / d) + math.log(2 / delta)))
