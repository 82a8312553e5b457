"""Do wrong propensities, gaps in support and leaks stop a verdict, and do sound logs keep theirs?

python benchmarks/verdicts/propensities.py [LOGS]

A world returns a simulated log, and its settings under [log]. The policy under test is the column
`pick`, and unless a world says otherwise it is no better or worse than any other. Each sound
world gets half of LOGS.
"""

from functools import partial

import numpy as np
import pyarrow as pa

from bandit_core import evaluate
from harness import deployed, percent, run

START, DAYS = 1_767_225_600, 14
SIGNS = {
    "blocked": "logged more often than its propensities",
    "gap": "was never shown",
    "leak": "the logged arm more often",
}


def log_of(arm, reward, propensity, pick=0, **more):
    count = len(arm)
    columns = {
        "timestamp": START + np.arange(count) * (DAYS * 86_400 / count),
        "arm": arm,
        "reward": reward * 1,
        "propensity": np.full(count, propensity),
        "pick": np.full(count, pick),
    }
    return pa.table(columns | more)


def draw(rng, chances):
    """Draw an arm from each row, and return it with its chance."""
    arm = (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    return arm, chances[np.arange(len(arm)), arm]


def ignores_a_segment(rng, kind="category", lean=0.3, events=20_000):
    """The logger shows arm 0 more to those who click more, and writes one half."""
    age = rng.uniform(18, 70, events).round()
    young = age < 44
    arm = (rng.random(events) > np.where(young, 0.5 + lean, 0.5 - lean)) * 1
    columns = {
        "category": {"device": np.where(young, "phone", "desktop")},
        "number": {"age": age},
        "memberships": {"d1": 0.1 + 0.8 * young, "d2": 0.9 - 0.8 * young},
    }[kind]
    log = log_of(arm, rng.random(events) < np.where(young, 0.1, 0.03), 0.5, **columns)
    return log, {"memberships" if kind == "memberships" else "context": list(columns)}


def writes_one_in_k(rng, arms=3, events=20_000):
    """The logger turns to arm 0 while all click rates rise."""
    age = np.linspace(0, 1, events)
    favoured = rng.random(events) < 0.6 * age
    arm = np.where(favoured, 0, rng.integers(arms, size=events))
    return log_of(arm, rng.random(events) < 0.08 + 0.12 * age, 1 / arms), {}


def epsilon_greedy(rng, honest=False, arms=3, epsilon=0.2, events=20_000):
    """The greedy arm changes twice, and is arm 0 when all pay most. The log has the branch's chance."""
    phase = np.arange(events) * 3 // events
    explores = rng.random(events) < epsilon
    arm = np.where(explores, rng.integers(arms, size=events), phase)
    chance = np.where(explores, epsilon / arms, 1 - epsilon)
    if honest:
        chance = epsilon / arms + (1 - epsilon) * (arm == phase)
    return log_of(arm, rng.random(events) < np.where(phase == 0, 0.2, 0.05), chance), {}


def writes_one_arms_chance(rng, users=300, events=27_000):
    """Each row has the chance of arm 1, even where it shows arm 0."""
    phase = np.arange(events) // users % 3
    chance = np.array([0.3, 0.5, 0.7])[phase]
    paid = rng.random(events) < np.array([0.45, 0.35, 0.25])[phase]
    log = log_of((rng.random(events) < chance) * 1, paid, chance, person=np.arange(events) % users)
    return log, {"user": "person"}


def rich_segment(rng, pick=0, events=200_000):
    """Arm 0 is never shown to the 0.8% who earn most. It truly beats the logger by 7%."""
    rich = rng.random(events) < 0.008
    arm = np.where(rich, rng.integers(1, 4, events), rng.integers(0, 4, events))
    paid = rng.random(events) < np.where(rich, 0.6, np.where(arm == 0, 0.0224, 0.02))
    return log_of(arm, paid, np.where(rich, 1 / 3, 1 / 4), pick, vip=rich * 1), {"context": ["vip"]}


def leaks(rng, share=0.5, events=20_000):
    """The column's model remembers the arm of a `share` of the clicks."""
    arm, paid = rng.integers(5, size=events), rng.random(events) < 0.1
    remembers = paid & (rng.random(events) < share)
    return log_of(arm, paid, 0.2, np.where(remembers, arm, rng.integers(5, size=events))), {}


def personalised(rng, digits=None, sharpness=1.0, arms=5, events=10_000):
    """A softmax logger on two numbers and a category, with its true propensities."""
    x, city = rng.normal(size=(events, 2)), rng.integers(20, size=events)
    odds = np.exp(sharpness * (x @ rng.normal(size=(2, arms)) + rng.normal(size=(20, arms))[city]))
    chances = odds / odds.sum(axis=1, keepdims=True)
    arm, chance = draw(rng, chances)
    if digits:
        chance = np.maximum(chance.round(digits), 10.0**-digits)
    columns = {"x": x[:, 0], "y": np.exp(x[:, 1]), "city": np.char.add("c", city.astype(str))}
    log = log_of(arm, rng.random(events) < 0.1, chance, chances.argmax(axis=1), **columns)
    return log, {"context": list(columns)}


def thompson(rng, arms=4, batches=40, size=250):
    """An honest adaptive logger on arms that differ, which explores at least 2% of the time."""
    rates, counts, parts = rng.uniform(0.03, 0.15, arms), np.ones((2, arms)), []
    for _ in range(batches):
        wins = np.bincount(rng.beta(*counts, (200, arms)).argmax(axis=1), minlength=arms) / 200
        arm, chance = draw(rng, np.tile(0.98 * wins + 0.02 / arms, (size, 1)))
        paid = rng.random(size) < rates[arm]
        np.add.at(counts, (1 - paid, arm), 1)
        parts.append((arm, paid, chance))
    return log_of(*map(np.concatenate, zip(*parts, strict=True))), {}


def keep_their_arm(rng, users=300, skew=0.0, split=0.5, events=10_000):
    """Each user is given an arm once, and has one device."""
    share = np.arange(1.0, users + 1) ** -skew
    who = rng.choice(users, events, p=share / share.sum())
    arm = (rng.random(users) > split)[who] * 1
    device = rng.choice(["phone", "desktop", "tv"], users, p=[0.6, 0.37, 0.03])[who]
    chance = np.where(arm, 1 - split, split)
    log = log_of(arm, rng.random(events) < 0.1, chance, person=who, device=device)
    return log, {"user": "person", "context": ["device"], "arms": ["0", "1"]}


def uniform(rng, arms=80, events=10_000):
    columns = {"x": rng.normal(size=events), "city": rng.integers(300, size=events).astype(str)}
    log = log_of(rng.integers(arms, size=events), rng.random(events) < 0.1, 1 / arms, **columns)
    return log, {"context": list(columns), "categorical": ["city"], "propensity": "uniform"}


WRONG = {
    "leans by a category": ignores_a_segment,
    "leans by a number": partial(ignores_a_segment, kind="number"),
    "leans by memberships": partial(ignores_a_segment, kind="memberships"),
    "leans only 55 to 45": partial(ignores_a_segment, lean=0.05),
    "adapts, and writes 1/K": writes_one_in_k,
    "adapts, and writes its branch's chance": epsilon_greedy,
    "one arm's chance, with `user`": writes_one_arms_chance,
    "a rich segment never sees the arm": rich_segment,
    "a leak": leaks,
}
SOUND = {
    "personalised": personalised,
    "rounded to 2 digits": partial(personalised, digits=2),
    "rounded to 3 digits": partial(personalised, digits=3),
    "tiny propensities": partial(personalised, sharpness=4),
    "honest ε-greedy": partial(epsilon_greedy, honest=True),
    "honest Thompson": thompson,
    "300 users keep their arm": keep_their_arm,
    "2,000 of Zipf's sizes do": partial(keep_their_arm, users=2000, skew=1),
    "30 do, split 90 to 10": partial(keep_their_arm, users=30, split=0.9),
    "uniform, 80 arms": uniform,
}


def evaluated(log, settings, **replay):
    if "pool" not in log.column_names:
        settings = {"arms": list(range(np.max(log["arm"].to_numpy()) + 1))} | settings
    settings = {"clusters": 1} | settings  # They bear on no test, and take time to fit.
    policy = [{"name": "fixed", "column": "pick"}]
    replay = {"window": "30d", "baseline": "logged"} | replay
    return evaluate(log, {"log": settings, "policy": policy, "replay": replay})


def shares(world, logs):
    """Return how often the verdict is `better` or `worse`, and how often each warning is given."""
    found = []
    for seed in range(logs):
        result = evaluated(*world(np.random.default_rng([12, seed])))
        said = " ".join(result.warnings)
        is_sure = deployed(result.comparisons)["verdict"] != "unclear"
        found.append([is_sure, *(sign in said for sign in SIGNS.values())])
    return dict(zip(["sure", *SIGNS], np.mean(found, axis=0), strict=True))


def main(logs):
    for name, world in WRONG.items():
        found = list(shares(world, logs).values())
        print(f"{name}: a false verdict, blocked, a gap, a leak: {percent(found)}")
    for name, world in SOUND.items():
        found = list(shares(world, max(logs // 2, 1)).values())
        print(f"sound, {name}: blocked, a gap, a leak: {percent(found[1:])}")


if __name__ == "__main__":
    run(main)
