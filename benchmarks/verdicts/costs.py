"""With `better = "lower"`, are rare costs judged and learned as well as rare clicks?

python benchmarks/verdicts/costs.py [LOGS]
"""

import warnings

import numpy as np

from bandit_core import UnprovenPolicyWarning
from bandit_core.simulator.stationary import block_of
from harness import deployed, percent, picking, replayed, run

RATE, ARMS = 0.004, 4
LEARNERS = ["exp4p", "exp4", "epsilon_greedy", "thompson", "ucb1", "linucb", "squarecb"]


def log_of(rng, rates, events):
    """Draw a uniform log, with the column of a fixed policy that shows arm 0."""
    arm = rng.integers(len(rates), size=events)
    paid = rng.random(events) < np.asarray(rates)[arm]
    return block_of(arm, paid, len(rates), advice=picking(0, len(rates), events))


def gate(logs, factor, better="lower", events=200_000):
    """Return how often a policy with `factor` times the other arm's rate is `better`, and `worse`."""
    verdicts = []
    for seed in range(logs):
        log = log_of(np.random.default_rng([30, seed]), [factor * RATE, RATE], events)
        result = replayed(log, ["fixed"], {"better": better})
        verdicts.append(deployed(result.comparisons)["verdict"])
    return verdicts.count("better") / logs, verdicts.count("worse") / logs


def learned(logs, better, learners=LEARNERS, events=200_000, **replay):
    """Return each served learner's share of the possible gain. One arm is better by half the rate."""
    shares = np.zeros(len(learners))
    for seed in range(logs):
        rng = np.random.default_rng([31, seed])
        rates, best = np.full(ARMS, RATE), rng.integers(ARMS)
        rates[best] *= 0.5 if better == "lower" else 1.5
        log = log_of(rng, rates, events)
        result = replayed(log, learners, {"better": better}, learn_fraction=0.5, **replay)
        for i, name in enumerate(learners):
            shown = result.policy(name).greedy([1.0], range(ARMS))[best]
            shares[i] += (shown - 1 / ARMS) / (1 - 1 / ARMS) / logs
    return dict(zip(learners, shares, strict=True))


def main(logs):
    warnings.simplefilter("ignore", UnprovenPolicyWarning)
    for factor, better in ((1.3, "lower"), (1.0, "lower"), (0.7, "lower"), (1.3, "higher")):
        print(f"{factor} times the rate, {better} is better: better, worse", end=" ")
        print(percent(gate(logs, factor, better)))
    for learning in ("matched", "weighted"):
        for better in ("higher", "lower"):
            shares = learned(max(logs // 4, 1), better, learning=learning)
            listed = ", ".join(f"{name} {share:.2f}" for name, share in shares.items())
            print(f"share of the possible gain, {learning}, {better} is better: {listed}")


if __name__ == "__main__":
    run(main)
