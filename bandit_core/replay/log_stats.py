"""What the replay learns about the log itself, whatever the policy, from earlier events only."""

import math
from typing import Self

import numpy as np

from bandit_core.base.jit import kernel, leaf
from bandit_core.base.packing import Tree
from bandit_core.base.simd import SHORT, copy_short
from bandit_core.base.sums import Sums
from bandit_core.estimators.inputs import Events
from bandit_core.events.block import Block
from bandit_core.replay.acceptance import Acceptance
from bandit_core.replay.contexts import Contexts

OFFERED, SHOWN, SHOWN_SQUARED, CELLS = range(4)
"""An arm's row: the events that offered it, Σ 1/propensity and its square over those that showed
it, and from `CELLS` on a count and a reward sum for each cluster."""


@leaf
def _count(
    events: Events, pool_arms: np.ndarray, clusters: np.ndarray, rows: np.ndarray, uses: np.ndarray
) -> None:
    """Add events to `rows`. `uses` is empty for a thinned log, and otherwise has a 0 for each pool."""
    starts, run = events.pool_starts, 0
    for i in range(len(clusters)):
        number, run = np.uint32(events.pool[i]), run + 1
        if not len(uses):
            for other in pool_arms[starts[number] : starts[number + 1]]:
                rows[other, OFFERED] += events.sample_weight[i]
        elif i + 1 == len(clusters) or events.pool[i + 1] != number:
            # Whole numbers add up alike in any order, so they are added by pool.
            uses[number], run = uses[number] + run, 0
        arm, inverse = (
            np.uint32(pool_arms[np.uint64(starts[number] + events.arm[i])]),
            events.inverse_propensity[i],
        )
        rows[arm, SHOWN] += inverse
        rows[arm, SHOWN_SQUARED] += inverse * inverse
        rows[arm, np.uint32(CELLS + 2 * clusters[i])] += 1.0
        rows[arm, np.uint32(CELLS + 1 + 2 * clusters[i])] += events.reward[i]
    for used in range(len(uses)):
        for other in pool_arms[starts[used] : starts[used + 1]]:
            rows[other, OFFERED] += uses[used]


@kernel
def _predict(
    events: Events,
    pool_arms: np.ndarray,
    clusters: np.ndarray,
    memberships: np.ndarray,
    past: np.ndarray,
    recent: np.ndarray,
    mean: np.ndarray,
    ranked_first: np.ndarray,
    ranked: np.ndarray,
) -> None:
    """`past` and `recent` have each arm's cells, and `mean` each cluster's means. Two are spoilt."""
    # Each cluster's means in the order of a pool, which then only need copying.
    width = events.predicted.shape[1]
    at_hand = np.zeros((len(mean), width), np.float32)
    pool_at_hand = np.full(len(mean), -1)
    for i in range(len(clusters)):
        cluster, number, place = clusters[i], np.uint32(events.pool[i]), np.uint32(events.arm[i])
        pool = pool_arms[events.pool_starts[number] : events.pool_starts[number + 1]]
        if pool_at_hand[cluster] != number:
            pool_at_hand[cluster] = number
            for j in range(len(pool)):
                at_hand[cluster, j] = mean[cluster, pool[j]]
        target, source = events.predicted[i].ctypes.data, at_hand[cluster].ctypes.data
        for byte in range(np.uint64(0), np.uint64(4 * width), np.uint64(SHORT)):
            copy_short(target + byte, source + byte)
        events.residual[i] = events.reward[i] - at_hand[cluster, place]
        arm = np.uint32(pool[place])
        if ranked[number]:
            for b in range(len(memberships)):
                best = pool[0]
                for other in pool:
                    best = other if mean[b, other] > mean[b, best] else best
                ranked_first[i] += memberships[b, i] * (best == arm)
        count, paid = np.uint32(2 * cluster), np.uint32(2 * cluster + 1)
        recent[arm, count] += 1.0
        recent[arm, paid] += events.reward[i]
        at_hand[cluster, place] = mean[cluster, arm] = (past[arm, paid] + recent[arm, paid]) / (
            past[arm, count] + recent[arm, count] + 1.0
        )


def relative_propensities(block: Block) -> np.ndarray | None:
    """Return what `Acceptance` takes, unless the log is uniform by its word."""
    if "propensity" not in block.columns:
        return None
    return (
        block.columns["propensity"] * block.pool_sizes().astype(np.float64)[block.columns["pool"]]
    )


class LogStats:
    """The reward model of the doubly robust estimate, the constant c, and a check on propensities.

    The model predicts an arm's mean reward so far among users whose largest membership is in the
    same cluster, counting one extra event that paid nothing. `sums` cover the closed windows and
    `recent` the open one, so that any task can count a window.
    """

    def __init__(self, clusters: int) -> None:
        self.sums, self.recent = (Sums(0, CELLS + 2 * clusters) for _ in range(2))
        self.acceptance = Acceptance()

    def count(self, block: Block, events: Events, clusters: np.ndarray) -> None:
        slots = self.recent.slots(block.arms)
        rows = self.recent.rows[slots]
        uses = np.zeros(0 if "weight" in block.columns else len(block.pool_starts) - 1)
        _count(events, block.pool_arms, clusters, rows, uses)
        self.recent.rows[slots] = rows

    def observe(
        self,
        block: Block,
        keys: np.ndarray,
        contexts: Contexts,
        c: float | None,
        ranked: np.ndarray,
    ) -> tuple[Events, np.ndarray]:
        """Take in a block, and return it as the kernel wants it.

        For events in the pools marked in `ranked`, the second result is the probability of the
        logged arm under the expert that shows each cluster its best arm so far.
        """
        relative = relative_propensities(block)
        accept_threshold = None if relative is None else self.acceptance.accept_thresholds(relative)
        width = (
            -(-block.pool_sizes().max() * 4 // SHORT) * SHORT // 4
        )  # Rows are copied in whole runs.
        events = Events.of(block, accept_threshold, c)._replace(
            key=keys,
            predicted=np.empty((len(block), width), np.float32),
            residual=np.empty(len(block)),
        )
        past, recent = (self._cells(sums, block) for sums in (self.sums, self.recent))
        both = past + recent
        mean = (both[:, 1::2] / (both[:, ::2] + 1.0)).T.astype(np.float32, order="C")
        ranked_first, clusters = np.zeros(len(block) * ranked.any()), contexts["cluster"]
        model = past, recent, mean
        _predict(
            events, block.pool_arms, clusters, contexts["memberships"], *model, ranked_first, ranked
        )
        self.count(block, events, clusters)
        return events, ranked_first

    @staticmethod
    def _cells(sums: Sums, block: Block) -> np.ndarray:
        slots = sums.slots(block.arms)
        return sums.rows[slots, CELLS:]

    def close(self) -> Tree:
        """End a window, and return its sums."""
        window = {"arms": self.recent.arms, "rows": self.recent.rows[: len(self.recent.arms)]}
        self.recent = Sums(0, self.sums.width)
        self.add(window)
        return window

    def add(self, window: Tree) -> None:
        slots = self.sums.slots(window["arms"])
        self.sums.rows[slots] += window["rows"]
        self.sums.known[slots] = True

    def overshown(self, design_effect: float) -> tuple[str, float, bool]:
        """Find the arm logged most in excess of its propensities.

        If they are right, Σ 1/propensity over an arm's events matches the number of events that
        offered it. Returns the arm, its excess in standard errors, and whether chance would give
        so much to any arm in fewer than one log in a thousand. `design_effect` is the number of events
        that may share one draw of the logger.
        """
        arms = sorted(self.sums.arms)
        offered, shown, squared = self.sums.rows[self.sums.slots(arms), :CELLS].T
        excess = (shown - offered) / np.sqrt(
            np.maximum(squared - 2 * shown + offered, 1.0) * design_effect
        )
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
