"""The constant c of rejection sampling (Dudík et al. 2012), chosen from earlier events.

A learning event is accepted with probability c · p / propensity. The smallest propensity would be
the safe c, but one tiny value would then starve the rest of the log. So c follows a low quantile
of ρ = propensity × pool size, which is 1 under uniform logging. The quantile weighs each event by
1/ρ, up to a cap, so that an arm counts as much as a learner might play it, however seldom logged.
"""

import numpy as np

from bandit_core.base.jit import leaf

_BINS, _PER_OCTAVE, _BIN_OF_ONE = 192, 4, 128
_QUANTILE, _CAP, _EVERY = 0.1, 20.0, 256


@leaf
def _quantile(mass: np.ndarray, least: np.ndarray) -> float:
    """Return the low quantile of ρ in the histogram."""
    total = below = 0.0
    for weight in mass:
        total += weight
    for i in range(_BINS):
        below += mass[i]
        if below > _QUANTILE * total:
            return least[i]
    return 1.0


@leaf
def _accept_thresholds(
    relative: np.ndarray,
    mass: np.ndarray,
    least: np.ndarray,
    seen: int,
    level: float,
    out: np.ndarray,
) -> float:
    """Write each event's threshold to `out`, add it to the histogram, and return the new quantile."""
    rho, place, weight, accept_threshold = np.nan, 0, 0.0, 0.0
    for i in range(len(relative)):
        if relative[i] != rho:  # Which is seldom so under a simple logger.
            rho = relative[i]
            place = min(max(round(np.log2(rho) * _PER_OCTAVE) + _BIN_OF_ONE, 0), _BINS - 1)
            weight, accept_threshold = min(1.0 / rho, _CAP), rho / level
            least[place] = min(least[place], rho)
        out[i] = accept_threshold
        mass[place] += weight
        seen += 1
        if seen % _EVERY == 0 or seen & (seen - 1) == 0:
            level = _quantile(mass, least)
            accept_threshold = rho / level
    return level


class Acceptance:
    """A histogram of ρ. A bin stands for its least value, so constant propensities stay exact.

    `mass` is each bin's weight, `seen` the number of events, and `level` the quantile in use.
    Snapshots store the attributes under these names.
    """

    def __init__(self) -> None:
        self.mass, self.least = np.zeros(_BINS), np.full(_BINS, np.inf)
        self.seen, self.level = 0, 1.0

    @property
    def is_uniform(self) -> bool:
        """Whether the logger has given every arm of a pool the same chance, up to rounding."""
        return bool((np.abs(self.least[self.mass > 0] - 1) < 0.02).all())

    def accept_thresholds(self, relative: np.ndarray) -> np.ndarray:
        """Return propensity / c for each event, given its ρ, and take the events in."""
        out = np.empty(len(relative))
        self.level = _accept_thresholds(relative, self.mass, self.least, self.seen, self.level, out)
        self.seen += len(relative)
        return out

    def absorb(self, base: "Acceptance", shard: "Acceptance") -> None:
        """Add what `shard` has seen since it was a copy of `base`."""
        self.mass += shard.mass - base.mass
        self.least = np.minimum(self.least, shard.least)
        self.seen += shard.seen - base.seen
        self.level = _quantile(self.mass, self.least)
