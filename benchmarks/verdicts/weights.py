"""Do the intervals hold when some importance weights are huge?

python benchmarks/verdicts/weights.py [LOGS]
"""

import numpy as np
from estimators.bandits import cs

from bandit_core.simulator.stationary import Stationary, block_of
from harness import EVENTS, deployed, percent, replayed, run


def unseen_weight(logs, rare=5e-5):
    """The uniform policy's better arm is almost never logged. Return how often the anytime intervals
    of its value and of its lift over the logger miss, at the end of the log."""
    world, missed = Stationary(np.array([[0.1, 0.5]]), np.array([[1 - rare, rare]])), []
    for seed in range(logs):
        block = world.log(np.random.default_rng([7, seed]), EVENTS)
        result = replayed(block, ["uniform"], baseline="logged")
        value, gain = deployed(result.summary), deployed(result.comparisons)
        missed.append(
            [
                not value["ectr_anytime_low"] <= 0.3 <= value["ectr_anytime_high"],
                not gain["lift_anytime_low"] <= 0.2 <= gain["lift_anytime_high"],
            ]
        )
    return np.mean(missed, axis=0)


def beside_vw(rates, logging, events=EVENTS):
    """Return our anytime interval for the uniform policy, and that of vw-estimators."""
    block = Stationary(np.array([rates]), np.array([logging])).log(np.random.default_rng(8), events)
    ours, theirs = deployed(replayed(block, ["uniform"], learn_fraction=0).summary), cs.Interval()
    for p, reward in zip(
        *(block.columns[n].tolist() for n in ("propensity", "reward")), strict=True
    ):
        theirs.add_example(p, reward, 1 / len(rates))
    return [ours["ectr_anytime_low"], ours["ectr_anytime_high"]], theirs.get()


def rare_weights(logs, least):
    """The better arm's propensity is log-uniform from `least` to a half. Return how often `ips` and
    `dr` cover, how often they cover or are warned of, and how often they are warned of."""
    found = []
    for seed in range(logs):
        rng = np.random.default_rng([9, seed])
        chance = np.exp(rng.uniform(np.log(least), np.log(0.5), EVENTS))
        arm = rng.random(EVENTS) < chance
        reward, propensity = rng.random(EVENTS) < 0.1 + 0.2 * arm, np.where(arm, chance, 1 - chance)
        row = deployed(
            replayed(block_of(arm, reward, 2, propensity=propensity), ["uniform"]).summary
        )
        covers = np.array(
            [row[f"{name}_low"] <= 0.2 <= row[f"{name}_high"] for name in ("ips", "dr")]
        )
        warned = "`ips` and `dr`" in (row["warnings"] or "")
        found.append([*covers, *(covers | warned), warned])
    return np.mean(found, axis=0)


def main(logs):
    for rare in (5e-5, 1e-3):
        print(f"an arm logged at {rare}, value and lift miss: {percent(unseen_weight(logs, rare))}")
    for least in (1e-5, 1e-4, 1e-3, 0.02):
        shares = percent(rare_weights(logs, least))
        print(f"propensities from {least}, ips and dr cover, or are warned of; warned: {shares}")
    print("ours and vw-estimators':", np.round(beside_vw([0.1, 0.3], [0.9, 0.1]), 4).tolist())


if __name__ == "__main__":
    run(main)
