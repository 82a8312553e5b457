"""What the replay learns about the log itself, whatever the policy, from earlier events only."""

import math
from typing import Self

import numpy as np

from bandit_core.block import Block, starts_of
from bandit_core.jit import leaf
from bandit_core.packing import Tree
from bandit_core.replay.acceptance import Acceptance
from bandit_core.replay.kernel import Events
from bandit_core.sums import Sums

OFFERED, SHOWN, SHOWN_SQUARED, CELLS = range(4)
"""An arm's row: the events that offered it, Σ 1/propensity and its square over those that showed
it, and from `CELLS` on a count and a reward sum for each cluster."""


@leaf
def _predict_and_learn(
    events: Events,
    pool_arms: np.ndarray,
    memberships: np.ndarray,
    rows: np.ndarray,
    mean: np.ndarray,
    ranked_first: np.ndarray,
    ranked: np.ndarray,
    thinned: bool,
) -> None:
    for i in range(len(events.time)):
        cluster, largest = 0, memberships[0, i]
        for b in range(1, len(memberships)):
            cluster = b if memberships[b, i] > largest else cluster
            largest = max(largest, memberships[b, i])
        pool = pool_arms[
            events.pool_starts[events.pool[i]] : events.pool_starts[events.pool[i] + 1]
        ]
        guesses, means = events.predicted[events.predicted_at[i] :], mean[cluster]
        for j in range(len(pool)):
            guesses[j] = means[np.uint32(pool[j])]
        arm = pool[events.arm[i]]
        if ranked[events.pool[i]]:
            for b in range(len(memberships)):
                best = pool[0]
                for other in pool:
                    best = other if mean[b, other] > mean[b, best] else best
                ranked_first[i] += memberships[b, i] * (best == arm)
        if thinned:
            for other in pool:
                rows[other, OFFERED] += events.mass[i]
        row = rows[arm]
        row[SHOWN] += events.inverse[i]
        row[SHOWN_SQUARED] += events.inverse[i] * events.inverse[i]
        row[CELLS + 2 * cluster] += 1.0
        row[CELLS + 2 * cluster + 1] += events.reward[i]
        means[arm] = row[CELLS + 2 * cluster + 1] / (row[CELLS + 2 * cluster] + 1.0)


class LogModel:
    """The reward model of the doubly robust estimate, the constant c, and a check on propensities.

    The model predicts an arm's mean reward so far among users whose largest membership is in the
    same cluster, counting one extra event that paid nothing.
    """

    def __init__(self, clusters: int) -> None:
        self.sums = Sums(0, CELLS + 2 * clusters)
        self.acceptance = Acceptance()

    def observe(
        self,
        block: Block,
        keys: np.ndarray,
        memberships: np.ndarray,
        c: float | None,
        ranked: np.ndarray,
    ) -> tuple[Events, np.ndarray]:
        """Take in a block, and return it as the kernel wants it.

        For events in the pools marked in `ranked`, the second result is the probability of the
        logged arm under the expert that shows each cluster its best arm so far.
        """
        columns, pool_sizes = block.columns, block.pool_sizes()
        sizes = pool_sizes[columns["pool"]]
        if "propensity" in columns:
            inverse = 1.0 / columns["propensity"]
            hurdle = self.acceptance.hurdles(columns["propensity"] * sizes)
        else:
            inverse, hurdle = sizes.astype(np.float64), np.ones(len(block))
        predicted_at = starts_of(sizes)
        events = Events(
            **{name: columns[name] for name in ("time", "pool", "arm", "reward")},
            pool_starts=block.pool_starts,
            pool_features=block.pool_features,
            key=keys,
            mass=columns["weight"] if "weight" in columns else np.ones(len(block)),
            inverse=inverse,
            hurdle=hurdle if c is None else 1.0 / (inverse * c),
            predicted=np.empty(predicted_at[-1], np.float32),
            predicted_at=predicted_at,
        )
        slots = self.sums.slots(block.arms)
        rows = self.sums.rows[slots]
        mean = (rows[:, CELLS + 1 :: 2] / (rows[:, CELLS::2] + 1.0)).T.astype(np.float32, order="C")
        ranked_first = np.zeros(len(block))
        _predict_and_learn(
            events,
            block.pool_arms,
            memberships,
            rows,
            mean,
            ranked_first,
            ranked,
            "weight" in columns,
        )
        if "weight" not in columns:  # Whole numbers add up alike in any order, so do it by pool.
            uses = np.bincount(columns["pool"], minlength=len(pool_sizes))
            rows[:, OFFERED] += np.bincount(block.pool_arms, np.repeat(uses, pool_sizes), len(rows))
        self.sums.rows[slots], self.sums.known[slots] = rows, True
        return events, ranked_first

    def overshown(self) -> tuple[str, float, bool]:
        """Find the arm logged most in excess of its propensities.

        If they are right, Σ 1/propensity over an arm's events matches the number of events that
        offered it. Returns the arm, its excess in standard errors, and whether chance would give
        so much to any arm in fewer than one log in a thousand.
        """
        arms = sorted(self.sums.arms)
        offered, shown, squared = self.sums.rows[self.sums.slots(arms), :CELLS].T
        excess = (shown - offered) / np.sqrt(np.maximum(squared - 2 * shown + offered, 1.0))
        worst = float(excess.max())
        return arms[excess.argmax()], worst, worst > math.sqrt(2 * math.log(1000 * len(arms)))

    def absorb(self, base: Self, shard: Self) -> None:
        self.sums.absorb(base.sums, shard.sums)
        self.acceptance.absorb(base.acceptance, shard.acceptance)

    def state(self) -> Tree:
        return {"sums": self.sums.state(), "acceptance": vars(self.acceptance)}

    @classmethod
    def from_state(cls, clusters: int, state: Tree) -> Self:
        model = cls(clusters)
        model.sums.load(state["sums"])
        vars(model.acceptance).update(state["acceptance"])
        return model
