"""The shape of a log's rewards, which says how large the imaginary rewards of an interval are.

With the rewards' mean m and central moments μ₂, μ₃ and μ₄, those lie at

    m + γ/2 ± √(μ₄/μ₂ − 3γ²/4),    γ = μ₃/μ₂.

Rewards that take two values, as clicks do, get just those values back. For rare purchases the upper
one is a large purchase. Neither depends on the width of `reward_range`, or on where in it the
rewards lie.
"""

from typing import Any, NamedTuple

import numpy as np

from bandit_core.stats.moments import WW, WWR, WWRR

_ROUNDING = 1e-12  # Of a sum of many events, as a share of it.


class RewardShape(NamedTuple):
    """The imaginary rewards `low` and `high`, and what they were made from. Numbers or arrays.

    The default is for rewards of 0 or 1, and for those whose shape is unknown.
    """

    low: Any = 0.0
    high: Any = 1.0
    variance: Any = np.nan
    rare_share: Any = np.nan  # The chance of the rarer side of a coin that is as skewed.

    @property
    def span(self) -> Any:
        return self.high - self.low


CLICKS = RewardShape()


@np.errstate(all="ignore")
def reward_shape(moments: np.ndarray, cubes: np.ndarray, fourths: np.ndarray) -> RewardShape:
    """Work out the shape from the sums that `moments` defines, Σw²r³ and Σw²r⁴."""
    mean, second, third, fourth = (
        total / moments[..., WW]
        for total in (moments[..., WWR], moments[..., WWRR], cubes, fourths)
    )
    squared = mean * mean
    variance = second - squared
    gamma = (third - 3 * mean * second + 2 * mean * squared) / variance
    central_fourth = fourth - 4 * mean * third + 6 * squared * second - 3 * squared * squared
    # Two values have the least μ₄ that μ₂ and μ₃ allow, which is the fallback if rounding hides it.
    least = gamma * gamma / 4 + variance
    measured = (central_fourth - _ROUNDING * fourth / 100) / variance - 0.75 * gamma * gamma
    centre, reach = mean + gamma / 2, np.sqrt(np.maximum(measured, least))
    found = centre - reach, centre + reach, variance, 0.5 - np.abs(gamma) / (4 * np.sqrt(least))

    are_clicks = moments[..., WWR] == moments[..., WWRR]
    is_known = (variance > _ROUNDING * second) & np.isfinite(reach) & ~are_clicks
    return RewardShape(*(np.where(is_known, *pair) for pair in zip(found, CLICKS, strict=True)))
