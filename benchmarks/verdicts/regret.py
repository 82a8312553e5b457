"""Does the regret interval cover on small logs?

python benchmarks/verdicts/regret.py [LOGS]
"""

import numpy as np

from bandit_core.simulator.stationary import Stationary
from harness import deployed, replayed, run


def small_logs_regret(logs, events, arms=10, clusters=3, skewed=False):
    """Return how often the uniform policy's regret interval covers, and the estimate over the truth."""
    covered, ratios = [], []
    for seed in range(logs):
        rng = np.random.default_rng([11, seed])
        logging = rng.dirichlet(np.full(arms, 1.0), clusters) * 0.9 + 0.1 / arms
        world = Stationary(
            rng.uniform(0.02, 0.2, (clusters, arms)), logging if skewed else logging * 0 + 1 / arms
        )
        block = world.log(rng, events)
        d, row = block.columns["memberships"], deployed(replayed(block, ["uniform"]).summary)
        gap = (d.T @ (d @ world.rates)).max(axis=1).sum() / events - (d @ world.rates).mean()
        covered.append(row["regret_low"] <= gap * row["matched"] <= row["regret_high"])
        ratios.append(row["regret"] / (gap * row["matched"]))
    return np.mean(covered), np.mean(ratios)


def main(logs):
    for shape in ((2000, 10, 3), (10_000, 10, 3), (20_000, 20, 5), (10_000, 10, 3, True)):
        covered, ratio = small_logs_regret(logs, *shape)
        print(f"regret, {shape}: covers {covered:.1%}; the estimate is {ratio:.2f} of the truth")


if __name__ == "__main__":
    run(main)
