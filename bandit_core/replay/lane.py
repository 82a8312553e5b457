"""One policy with one seed: its state, and the calls that move it through events."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bandit_core.block import Block
from bandit_core.packing import Tree
from bandit_core.policies.base import Policy
from bandit_core.policies.rule import addresses
from bandit_core.replay import kernel
from bandit_core.replay.feedback import FeedbackQueue
from bandit_core.replay.kernel import Events, Learner, Split, Work
from bandit_core.replay.tally import BUCKETS, GROUPS
from bandit_core.settings import LaneKey


@dataclass
class Lane:
    """`groups` and `references` are the sums by group of this policy and of the two baselines."""

    key: LaneKey
    policy: Policy
    queue: FeedbackQueue
    groups: np.ndarray = field(default_factory=lambda: np.zeros((len(BUCKETS), GROUPS, 2)))
    references: np.ndarray = field(default_factory=lambda: np.zeros((len(BUCKETS), GROUPS, 4)))
    largest_pool: int = 1
    joins: list[list[str]] | None = None  # Kept by shards only; see `Sums.absorb`.

    def decide(
        self, block: Block, events: Events, split: Split, x: np.ndarray, delay: int, run: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Replay `block`, scoring `run` events at a time. See `kernel.replay` for the result."""
        slots = self.policy._sums.slots(block.arms)[block.pool_arms]
        self.largest_pool = max(self.largest_pool, int(block.pool_sizes().max()))
        work = Work.make(self.largest_pool, len(x), self.queue.features, run)
        chosen, expected = np.empty(len(block)), np.empty(len(block))
        done = 0
        while done < len(block):
            self.queue.reserve(kernel.record_length(self.largest_pool, len(x), self.queue.features))
            self._admit_due(block.time[done])
            learner = self._learner()
            done = kernel.replay(
                learner, events, split, slots, x, delay, work, done, chosen, expected
            )
        return chosen, expected

    def deliver(self, now: int) -> None:
        """Pass on all feedback that is due by `now`."""
        if self.queue.due_pool(now) is not None:
            work = Work.make(self.largest_pool, 1, self.queue.features, 1)
            while not kernel.deliver(self._learner(), now, work):
                self._admit_due(now)

    def fork(self) -> Self:
        """Copy the lane for a shard. Waiting feedback stays behind, so that it counts once."""
        policy, queue = deepcopy(self.policy), FeedbackQueue(self.queue.features)
        return type(self)(self.key, policy, queue, joins=[])

    def absorb(self, base: Self, shard: Self) -> None:
        """Add all that `shard`, a fork of `base`, has gathered."""
        sums, theirs = self.policy._sums, shard.policy._sums
        sums.absorb(base.policy._sums, theirs, shard.joins or ())
        self.queue.extend(shard.queue, sums.slots(theirs.arms))
        self.groups += shard.groups
        self.references += shard.references
        self.largest_pool = max(self.largest_pool, shard.largest_pool)

    def state(self) -> Tree:
        return {
            "policy": self.policy._state(),
            "queue": {"features": self.queue.features, "records": self.queue.records()},
            "groups": self.groups,
            "references": self.references,
            "largest_pool": self.largest_pool,
        }

    @classmethod
    def from_state(cls, key: LaneKey, state: Tree) -> Self:
        policy, queue = Policy._from_state(state["policy"]), FeedbackQueue(**state["queue"])
        return cls(key, policy, queue, state["groups"], state["references"], state["largest_pool"])

    def _admit_due(self, now: int) -> None:
        sums, pool = self.policy._sums, self.queue.due_pool(now)
        if pool is not None and not sums.known[pool].all():
            sums.admit(pool)
            if self.joins is not None:
                self.joins.append([sums.arms[slot] for slot in pool.tolist()])

    def _learner(self) -> Learner:
        policy, sums, queue = self.policy, self.policy._sums, self.queue
        return Learner(
            addresses(policy.rule),
            policy._params,
            sums.totals,
            sums.rows,
            sums.known,
            sums.averaged,
            policy._scratch,
            queue.buffer,
            queue.ends,
        )
