"""Are verdicts on rare, heavy-tailed rewards in a wide `reward_range` both keen and sound?

python benchmarks/verdicts/revenue.py [LOGS]
"""

import numpy as np
from scipy.stats import norm

from bandit_core.simulator.stationary import block_of
from harness import deployed, percent, picking, replayed, run

ARMS, RATE, LOG_MEDIAN, MOST = 5, 0.05, 3.7, 10_000


def purchases(rng, events, lift, sigma=1.0):
    """Draw arms and amounts. The first arm earns `lift` more than the mean of all."""
    arm = rng.integers(ARMS, size=events)
    bought = rng.random(events) < RATE * np.where(arm == 0, 1 + lift, 1 - lift / (ARMS - 1))
    return arm, (bought * rng.lognormal(LOG_MEDIAN, sigma, events)).clip(0, MOST)


def mean_purchase(sigma):
    """Return the mean of a lognormal amount that is cut off at `MOST`."""
    cut = (np.log(MOST) - LOG_MEDIAN) / sigma
    return np.exp(LOG_MEDIAN + sigma**2 / 2) * norm.cdf(cut - sigma) + MOST * norm.sf(cut)


def judged(arm, amount, low=0, high=MOST):
    """Replay the first arm against uniform, on a log that spans 14 days."""
    time = np.linspace(0, 14 * 86_400e6, len(arm), endpoint=False).astype(np.int64)
    scaled = (amount - low) / (high - low)
    block = block_of(arm, scaled, ARMS, time, advice=picking(0, ARMS, len(arm)))
    return replayed(block, ["fixed"], {"reward_range": [low, high]})


def outcomes(logs, events, lift, sigma=1.0):
    """Return the shares of logs in which each thing happens, by name."""
    truth, rows = RATE * (1 + lift) * mean_purchase(sigma) / MOST, []
    right = ("better", "worse") if lift == 0 else ("better",) if lift > 0 else ("worse",)
    for seed in range(logs):
        arm, amount = purchases(np.random.default_rng([20, seed]), events, lift, sigma)
        result = judged(arm, amount)
        gain, value = deployed(result.comparisons), deployed(result.summary)
        terms = (ARMS * (arm == 0) - 1) * (amount - amount.mean())
        rows.append(
            {
                "verdict": gain["verdict"] in right,
                "anytime": gain["anytime_verdict"] in right,
                "plain test": abs(terms.mean()) > 1.96 * terms.std() / np.sqrt(events),
            }
            | {
                f"{name} covers": value[f"{name}_low"] <= truth <= value[f"{name}_high"]
                for name in ("ectr", "ips", "dr")
            }
        )
    return {name: np.mean([row[name] for row in rows]) for name in rows[0]}


def main(logs):
    powers = [(60_000, 0.2, 1), (200_000, 0.2, 1.5)]
    equals = [(events, 0, sigma) for events in (20_000, 2000) for sigma in (1, 2)]
    for events, lift, sigma in [*powers, (200_000, 0, 2), *equals]:
        found = outcomes(logs, events, lift, sigma)
        shares = "; ".join(f"{name} {percent(share)}" for name, share in found.items())
        print(f"{events:,} events, a lift of {lift:+.0%}, σ = {sigma}: {shares}")


if __name__ == "__main__":
    run(main)
