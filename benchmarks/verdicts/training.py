"""How good a policy does a greedy logger's log train?

python benchmarks/verdicts/training.py [LOGS]
"""

import warnings

import numpy as np

from bandit_core import UnprovenPolicyWarning
from bandit_core.simulator.stationary import Stationary
from harness import replayed, run


def greedy_logger(logs, events=100_000, **replay):
    """Return the served Exp4.P's share of the gain from uniform to the best arm for each user."""
    shares = []
    for seed in range(logs):
        rng = np.random.default_rng([10, seed])
        rates = rng.uniform(0.02, 0.2, (3, 10))
        world = Stationary(rates, 0.01 + 0.9 * np.eye(10)[rng.integers(10, size=3)])
        policy = replayed(world.log(rng, events), ["exp4p"], **replay).policy("exp4p")
        users = world.users(rng, 200)
        means = users @ rates
        served = np.mean([policy.greedy(d) @ row for d, row in zip(users, means, strict=True)])
        shares.append((served - means.mean()) / (means.max(axis=1).mean() - means.mean()))
    return np.mean(shares)


def main(logs):
    warnings.simplefilter("ignore", UnprovenPolicyWarning)
    for replay in ({}, {"learn_fraction": 0.9}, {"learn_fraction": 0.9, "learning": "weighted"}):
        print(f"share of the possible gain, {replay}: {greedy_logger(logs, **replay):.2f}")


if __name__ == "__main__":
    run(main)
