"""Posterior draws that are a pure function of the seed, the round and the arm's place in the pool.

A Thompson sampler thus draws once per update, and given that draw it is deterministic. That makes
its probabilities explicit, and leaves no generator to save.
"""

import numpy as np

from bandit_core.base.draws import key_of, mix, unit
from bandit_core.base.jit import leaf


@leaf
def draw_key(seed: float, rounds: float, place: int) -> np.uint64:
    """Return the key of the first draw for the arm at `place` in the pool."""
    return key_of(key_of(np.int64(seed), np.int64(rounds)), place)  # type: ignore[arg-type]


@leaf
def normal(key: np.uint64) -> tuple[float, np.uint64]:
    """Return a standard normal draw, by Box and Muller, and the next key."""
    second = mix(key)
    return np.sqrt(-2 * np.log(unit(key))) * np.cos(2 * np.pi * unit(second)), mix(second)


@leaf
def gamma(shape: float, key: np.uint64) -> tuple[float, np.uint64]:
    """Return a draw from Gamma(shape ≥ 1), by Marsaglia and Tsang, and the next key."""
    d = shape - 1 / 3
    while True:
        z, key = normal(key)
        v, u, key = (1 + z / np.sqrt(9 * d)) ** 3, unit(key), mix(key)
        if v > 0 and np.log(u) < z * z / 2 + d - d * v + d * np.log(v):
            return d * v, key
