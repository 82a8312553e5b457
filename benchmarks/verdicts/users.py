"""Do users who keep one arm make a false winner?

python benchmarks/verdicts/users.py [LOGS]
"""

import numpy as np

from bandit_core.simulator.stationary import block_of
from harness import EVENTS, deployed, percent, picking, replayed, run


def sticky_users(logs, users, skew=0.0, policy="fixed"):
    """Each user keeps one arm, and arms pay alike. Return how often the lift misses 0, and how
    often the log's propensities are doubted, without `user` and with it."""
    found, share = [], np.arange(1.0, users + 1) ** -skew
    for seed in range(logs):
        rng = np.random.default_rng([6, seed])
        who = rng.choice(users, EVENTS, p=share / share.sum())
        reward = rng.random(EVENTS) < rng.beta(0.5, 4.5, users)[who]
        columns = {"advice": picking(0, 2, EVENTS)}
        hashes = {"user": rng.integers(1, 2**64, users, np.uint64)[who]}
        arm = rng.integers(2, size=users)[who]
        results = [
            replayed(block_of(arm, reward, 2, **columns), [policy]),
            replayed(block_of(arm, reward, 2, **columns, **hashes), [policy], {"user": "id"}),
        ]
        found.append(
            [
                [
                    not deployed(r.comparisons)["lift_low"]
                    <= 0
                    <= deployed(r.comparisons)["lift_high"],
                    "logged more often" in str(r.warnings),
                ]
                for r in results
            ]
        )
    return np.mean(found, axis=0).T


def main(logs):
    for count, skew in ((2000, 0), (200, 0), (30, 0), (2000, 1)):
        named, doubted = map(percent, sticky_users(logs, count, skew))
        print(f"{count} users, skew {skew}, unnamed and named: misses 0 {named}; doubted {doubted}")


if __name__ == "__main__":
    run(main)
