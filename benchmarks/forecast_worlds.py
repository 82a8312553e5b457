"""Worlds whose true mean rewards are known, with logs of them and live runs in them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bandit_core.events.block import Block, concatenate, starts_of
from bandit_core.events.store import MemoryStore
from bandit_core.simulator.stationary import block_of, draw
from bandit_core.simulator.truth import live_values, true_means
from bandit_core.simulator.world import World

ARMS, CLUSTERS, DAY = 10, 3, 86_400_000_000


@dataclass
class Known:
    """A log, and the true mean reward of each event's pool."""

    block: Block
    means: np.ndarray

    @property
    def uniform(self):
        """The uniform policy's true mean reward."""
        sizes = self.block.pool_sizes()[self.block.columns["pool"]]
        return (self.means.sum(axis=1) / sizes).mean()

    def live(self, settings, runs=16):
        """Return each policy's mean reward over live runs, as a multiple of uniform's.

        The first row has all traffic learning, and the second `learn_fraction` of it.
        """
        found = live_values(
            MemoryStore.of([self.block]),
            settings,
            lambda part: self.means[part.before :][: len(part.block)],
            runs,
        )
        return np.array(list(found.values())).T


def logged(rng, means, odds=None, **context):
    count, arms = means.shape
    arm = rng.integers(arms, size=count) if odds is None else draw(rng, odds)
    rows = np.arange(count)
    more = {} if odds is None else {"propensity": odds[rows, arm]}
    time = 20_000 * DAY + rows * (4 * DAY // count)
    context = {name: values.astype(np.float32) for name, values in context.items()}
    return Known(
        block_of(arm, rng.random(count) < means[rows, arm], arms, time, **context, **more), means
    )


def users(rng, count):
    return rng.dirichlet(np.full(CLUSTERS, 0.4), count)


def rates(rng, arms=ARMS):
    return 0.05 * np.exp(rng.normal(0, 0.3, arms) + rng.normal(0, 0.4, (CLUSTERS, arms)))


def ageing(rng, count, arms=40):
    """Ten arms at a time come, fade and go, under a daily rhythm."""
    d, progress = users(rng, count), np.arange(count) / count * (arms - ARMS + 1)
    pools = progress.astype(int)[:, None] + np.arange(ARMS)
    age = (progress[:, None] + ARMS - 1 - pools) / ARMS
    rhythm = 1 + 0.3 * np.sin(2 * np.pi * 4 * np.arange(count) / count)[:, None]
    means = np.take_along_axis(d @ rates(rng, arms), pools, 1) * 1.5 * np.exp(-age) * rhythm
    known = logged(rng, means, memberships=d)
    entries = (np.arange(arms - ARMS + 1)[:, None] + np.arange(ARMS)).ravel().astype(np.int32)
    columns = known.block.columns | {"pool": pools[:, 0].astype(np.int32)}
    names, starts = [f"{a:02}" for a in range(arms)], starts_of(np.full(arms - ARMS + 1, ARMS))
    return replace(known, block=Block(columns, names, starts, entries, np.empty((len(entries), 0))))


def curved(rng, count):
    """Each arm suits one corner and one band of four raw features."""
    x, (a, b, c) = rng.normal(size=(count, 4)), rng.integers(4, size=(3, ARMS))
    corner = (x[:, a] * rng.choice([-1, 1], ARMS) > 0) & (x[:, b] > -0.3)
    means = 0.03 * np.exp(rng.normal(0, 0.2, ARMS)) * (1 + 1.5 * corner + (np.abs(x[:, c]) < 0.5))
    return logged(rng, means, numbers=x)


def stepped(rng, count):
    """Only a user's largest membership matters, and it matters more the purer it is."""
    d = users(rng, count)
    return logged(
        rng, rates(rng)[d.argmax(axis=1)] * (0.5 + d.max(axis=1, keepdims=True) ** 2), memberships=d
    )


def greedy_logger(rng, count):
    """The logger is ε-greedy on each main cluster's means so far, updated every 500 events."""
    d = users(rng, count)
    means, cluster = d @ rates(rng), d.argmax(axis=1)
    known, sums = (
        logged(rng, means, np.full(means.shape, 1 / ARMS), memberships=d),
        np.zeros((2, CLUSTERS, ARMS)),
    )
    for rows in np.array_split(np.arange(count), count // 500):
        odds = (
            0.2 / ARMS + 0.8 * np.eye(ARMS)[(sums[1] / (sums[0] + 1)).argmax(axis=1)[cluster[rows]]]
        )
        arm = draw(rng, odds)
        reward = rng.random(len(rows)) < means[rows, arm]
        for name, values in (
            ("arm", arm),
            ("reward", reward),
            ("propensity", odds[range(len(rows)), arm]),
        ):
            known.block.columns[name][rows] = values
        np.add.at(sums, (0, cluster[rows], arm), 1)
        np.add.at(sums, (1, cluster[rows], arm), reward)
    return known


def knowing_logger(rng, count):
    """The logger favours an arm that suits something about the user which the log leaves out."""
    d, liked = (
        users(rng, count),
        np.eye(ARMS)[rng.choice(ARMS, count, p=rng.dirichlet(np.ones(ARMS)))],
    )
    return logged(rng, d @ rates(rng) * (1 + 2 * liked), 0.5 / ARMS + 0.5 * liked, memberships=d)


def switching(rng, count, periods=2):
    """All rates are drawn afresh for each period."""
    d, period = users(rng, count), np.arange(count) * periods // count
    each = np.array([rates(rng) for _ in range(periods)])
    return logged(rng, np.einsum("nb,nba->na", d, each[period]), memberships=d)


def repeat_users(rng, count, people=1000, keep_arm=False):
    """A few users make all events, some of them very many. Each has a level and tastes of their own."""
    activity = rng.lognormal(0, 1.5, people)
    user, d = rng.choice(people, count, p=activity / activity.sum()), users(rng, people)
    quirks = rng.normal(0, 0.8, (people, 1)) + rng.normal(0, 0.3, (people, ARMS))
    means = (d @ rates(rng) * np.exp(quirks)).clip(0, 0.9)[user]
    known = logged(rng, means, memberships=d[user])
    columns = known.block.columns
    columns["user"] = rng.integers(1, 2**63, people).astype(np.uint64)[user]
    if keep_arm:
        columns["arm"][:] = rng.integers(ARMS, size=people)[user]
        columns["reward"][:] = rng.random(count) < means[np.arange(count), columns["arm"]]
    return known


def wide(rng, count, features=60, arms=ARMS, rate=0.05):
    """Each arm's log-odds are linear in many raw features, all of which matter a little."""
    x, slopes = rng.normal(size=(count, features)), rng.normal(size=(features, arms))
    odds = rate * np.exp(rng.normal(0, 0.1, arms) + 0.5 * x @ slopes / np.sqrt(features))
    return logged(rng, odds / (1 + odds), numbers=x)


def front_page(rng, count):
    """A day of the simulator that the demo uses."""
    world = World.create(int(rng.integers(1 << 30)), 1)
    block = concatenate([block.take(slice(None)) for block in world.day(0, count)])
    return Known(block, true_means(world, block))


def alike(rng, count):
    d = users(rng, count)
    return logged(rng, np.tile(d @ [[0.03], [0.05], [0.08]], ARMS), memberships=d)


def labelled(rng, path: Path):
    """One uniformly logged pass over a labelled set, in random order."""
    data = pd.read_csv(path, sep="\t").sample(frac=1, random_state=rng)
    labels = data.pop("target").to_numpy()
    return logged(rng, 1.0 * (labels[:, None] == np.unique(labels)), numbers=data.to_numpy())
