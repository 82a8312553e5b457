"""Does the lift between two learners cover their mean difference?

python benchmarks/verdicts/learners.py [LOGS]
"""

import numpy as np

from bandit_core.simulator.stationary import Stationary
from harness import EVENTS, LOGGING, deployed, replayed, run


def luck(logs, pair=("epsilon_greedy", "exp4p"), events=EVENTS, **replay):
    """Return how often the lift between two learners covers its mean over logs, with eight seeds."""
    rates = np.array([[0.12, 0.1, 0.08, 0.05, 0.05], [0.05, 0.05, 0.08, 0.1, 0.13]])
    world, rows = Stationary(rates, LOGGING["uniform"]), []
    for seed in range(logs):
        block = world.log(np.random.default_rng([4, seed]), events)
        table = replayed(block, pair, seeds=8, baseline=pair[1], **replay).comparisons
        rows.append(table.to_pylist()[0] if replay.get("learn_fraction") == 1 else deployed(table))
    truth = np.mean([row["lift"] for row in rows])
    return np.mean([row["lift_low"] <= truth <= row["lift_high"] for row in rows])


def main(logs):
    for pair in (("epsilon_greedy", "exp4p"), ("linucb", "thompson")):
        for replay in (
            {},
            {"learn_fraction": 0.5},
            {"learn_fraction": 1},
            {"learn_fraction": 0.9, "learning": "weighted"},
        ):
            events = 5000 if "learning" in replay else EVENTS
            print(f"lift of {pair} covers, {replay}: {luck(logs, pair, events, **replay):.1%}")


if __name__ == "__main__":
    run(main)
