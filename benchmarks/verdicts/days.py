"""Do arms that wobble from day to day make a false winner, and is a gain that has ended told of?

python benchmarks/verdicts/days.py [LOGS]
"""

import numpy as np

from bandit_core.simulator.stationary import block_of
from harness import deployed, percent, picking, replayed, run

ARMS, RATE = 5, 0.1


def rates_of(days, lift=0.0):
    """Return click rates by day and arm. The first arm earns `lift` more than the mean of all."""
    lift = np.broadcast_to(lift, days)[:, None]
    return RATE * np.where(np.arange(ARMS) == 0, 1 + lift, 1 - lift / (ARMS - 1))


def daily_log(rng, rates, a_day, wobble=0.0):
    """Draw a uniform log. Each day, every arm's rate is off by a new factor of about 1 ± `wobble`."""
    rates = rates * rng.lognormal(-(wobble**2) / 2, wobble, rates.shape)
    events = len(rates) * a_day
    arm = rng.integers(ARMS, size=events)
    reward = rng.random(events) < rates[np.arange(events) // a_day, arm]
    time = np.arange(events) * (86_400_000_000 // a_day)
    return block_of(arm, reward, ARMS, time, advice=picking(0, ARMS, events))


def outcomes(logs, rates, a_day, wobble=0.0, policy="fixed"):
    """Return how often a winner is named, by `verdict` and by `anytime_verdict`, how often it would
    be if the log were of one day, and how often the sentence speaks of the recent days."""
    rows = []
    for seed in range(logs):
        block = daily_log(np.random.default_rng([21, seed]), rates, a_day, wobble)
        result = replayed(block, [policy])
        block.columns["time"] = block.time // len(rates)
        row, as_one_day = (deployed(r.comparisons) for r in (result, replayed(block, [policy])))
        verdicts = row["verdict"], row["anytime_verdict"], as_one_day["verdict"]
        rows.append([*(verdict != "unclear" for verdict in verdicts), "recent" in result.verdict])
    return dict(zip(("winner", "anytime", "as one day", "recent"), np.mean(rows, 0), strict=True))


def ended(days, lift, last=7):
    """Return the rates of a gain that is gone in the `last` days."""
    return rates_of(days, np.where(np.arange(days) < days - last, lift, 0.0))


def main(logs):
    sale = rates_of(14, 0.2) * np.where(np.arange(14) < 11, 1, 3)[:, None]
    worlds = {
        "equal, 10% wobble, 14 days of 10,000": (rates_of(14), 10_000, 0.1),
        "equal, 10% wobble, 7 days of 10,000": (rates_of(7), 10_000, 0.1),
        "equal, 10% wobble, 4 days of 10,000": (rates_of(4), 10_000, 0.1),
        "UCB1, equal, 10% wobble, 14 days of 10,000": (rates_of(14), 10_000, 0.1, "ucb1"),
        "equal, steady, 28 days of 2,000": (rates_of(28), 2000),
        "+8%, steady, 14 days of 4,000": (rates_of(14, 0.08), 4000),
        "+20%, all rates tripled in the last 3 of 14 days of 4,000": (sale, 4000),
        "ε-greedy, +50% to find, 14 days of 4,000": (rates_of(14, 0.5), 4000, 0, "epsilon_greedy"),
        "UCB1, +50% to find, 7 days of 4,000": (rates_of(7, 0.5), 4000, 0, "ucb1"),
        "+30% ended a week ago, 28 days of 4,000": (ended(28, 0.3), 4000),
        "+30% ended a week ago, 70 days of 2,000": (ended(70, 0.3), 2000),
    }
    for world, arguments in worlds.items():
        found = outcomes(logs, *arguments)
        print(f"{world}:", "; ".join(f"{name} {percent(share)}" for name, share in found.items()))


if __name__ == "__main__":
    run(main)
