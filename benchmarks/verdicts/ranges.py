"""Is the warning that rewards fill a sliver of `reward_range` given when it should be, and only then?

python benchmarks/verdicts/ranges.py [LOGS]
"""

import numpy as np

from bandit_core.simulator.stationary import block_of
from harness import percent, replayed, run


def clicks(rate):
    return lambda rng, count: rng.random(count) < rate


def revenue(rng, count):
    return (rng.random(count) < 0.05) * rng.lognormal(3.7, 1, count)


def latency(rng, count):
    return rng.lognormal(5, 0.5, count)


SOUND = {
    "clicks, 0.02%": (clicks(0.0002), (0, 1)),
    "clicks, 0.4%": (clicks(0.004), (0, 1)),
    "clicks, 99.6%": (clicks(0.996), (0, 1)),
    "ratings of 1 to 5": (lambda rng, count: 1 + rng.binomial(4, 0.8, count), (1, 5)),
    "revenue, capped at 500": (revenue, (0, 500)),
    "revenue, capped at 2,000": (revenue, (0, 2_000)),
    "latency, capped at 2,000": (latency, (0, 2_000)),
}
WIDE = {
    "clicks in [0, 100]": (clicks(0.04), (0, 100)),
    "revenue in [0, 10,000]": (revenue, (0, 10_000)),
    "latency in [0, 60,000]": (latency, (0, 60_000)),
}


def warned(logs, draw, ends, events=20_000):
    """Return the share of logs that get the warning."""
    count, (low, high) = 0, ends
    for seed in range(logs):
        rng = np.random.default_rng([32, seed])
        scaled = (np.clip(draw(rng, events), low, high) - low) / (high - low)
        log = block_of(rng.integers(3, size=events), scaled, 3)
        result = replayed(log, ["ucb1"], {"reward_range": ends})
        count += any("sliver" in warning for warning in result.warnings)
    return count / logs


def main(logs):
    for name, world in (SOUND | WIDE).items():
        print(f"warned, {name}: {percent(warned(logs, *world))}")


if __name__ == "__main__":
    run(main)
