"""Mergeable policy state: additive sums, some per arm and some overall."""

from collections.abc import Sequence

import numpy as np

from bandit_core.base.errors import InputError
from bandit_core.base.jit import leaf
from bandit_core.base.packing import Tree


@leaf
def start_new_arms(rows: np.ndarray, known: np.ndarray, pool: np.ndarray, averaged: int) -> None:
    """Set the first `averaged` sums of each unknown arm to the mean over the pool's known arms.

    The arm stays unknown until the learner is updated on a pool that holds it, so merely asking
    for probabilities leaves no trace.
    """
    count = 0
    for slot in pool:
        count += known[slot]
    if count == len(pool):
        return
    for column in range(averaged):
        total = 0.0
        for slot in pool:
            if known[slot]:
                total += rows[slot, column]
        for slot in pool:
            if not known[slot]:
                rows[slot, column] = total / max(count, 1)


class Sums:
    """A learner's additive state: overall `totals`, and a row of sums per arm, indexed by slot.

    A row has `width` sums, then `spare` cells for what is derived from them. Spare cells are not
    saved, and are zeroed when a merge outdates them. Slots are given out as arms are met, so their
    order depends on batching: nothing may be computed in slot order.
    """

    def __init__(self, totals: int, width: int, spare: int = 0, averaged: bool = False) -> None:
        self.totals = np.zeros(totals)
        self.rows = np.zeros((0, width + spare))
        self.known = np.zeros(0, np.bool_)
        self.arms: list[str] = []
        self._slot_of: dict[str, int] = {}
        self.width = width
        self.averaged = width if averaged else 0

    def __getstate__(self) -> dict[str, object]:
        # Copies and tasks' results go without the room that is kept for arms to come.
        return vars(self) | {
            "rows": self.rows[: len(self.arms)],
            "known": self.known[: len(self.arms)],
        }

    def slots(self, arms: Sequence[str]) -> np.ndarray:
        """Return the slots of `arms`, making room for those that have none."""
        for arm in arms:
            if arm not in self._slot_of:
                self._slot_of[arm] = len(self.arms)
                self.arms.append(arm)
        if len(self.arms) > len(self.known):
            self.rows = np.pad(self.rows, ((0, len(self.arms)), (0, 0)))
            self.known = np.pad(self.known, (0, len(self.arms)))
        return np.array([self._slot_of[arm] for arm in arms], np.int32)

    def admit(self, pool: np.ndarray) -> None:
        """Initialise the unknown arms among the slots `pool`, and mark them as known."""
        start_new_arms(self.rows, self.known, pool, self.averaged)
        self.known[pool] = True

    def absorb(self, base: "Sums", shard: "Sums", joins: Sequence[Sequence[str]] = ()) -> None:
        """Merge a shard: add what `shard` has learned since it was a copy of `base`.

        `joins` lists the pools in which the shard met new arms. Those arms join the same pools
        here and in a copy of the base, so each keeps its lead over the others whatever this
        state holds that the shard never saw.
        """
        start = Sums(len(self.totals), self.width, averaged=bool(self.averaged))
        start.load(base.state())
        for pool in joins:
            start.admit(start.slots(pool))
            self.admit(self.slots(pool))
        arms = [shard.arms[slot] for slot in np.flatnonzero(shard.known)]
        mine, before, after = self.slots(arms), start.slots(arms), shard.slots(arms)
        self.totals += shard.totals - start.totals
        self.rows[mine, : self.width] += shard.rows[after, : self.width] - start.rows[before]
        self.rows[:, self.width :] = 0.0
        self.known[mine] = True

    def state(self) -> Tree:
        """Return a copy of the sums for saving, without the spare cells."""
        known = self.known[: len(self.arms)]
        rows = np.where(known[:, None], self.rows[: len(known), : self.width], 0.0)
        arms = list(self.arms)
        return {"totals": self.totals.copy(), "arms": arms, "rows": rows, "known": known.copy()}

    def load(self, state: Tree) -> None:
        """Replace the sums with those that `state()` returned."""
        if state["totals"].shape != self.totals.shape or state["rows"].shape[1] != self.width:
            raise InputError("The saved state does not have the shape that its parameters give.")
        self.totals = state["totals"].copy()
        self.rows = np.pad(state["rows"], ((0, 0), (0, self.rows.shape[1] - self.width)))
        self.known = state["known"].copy()
        self.arms = list(state["arms"])
        self._slot_of = {arm: slot for slot, arm in enumerate(self.arms)}
