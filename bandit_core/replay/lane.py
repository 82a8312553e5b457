"""One policy with one seed: its state, and the calls that move it through events."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from bandit_core.base.packing import Tree
from bandit_core.estimators.inputs import Events, Split
from bandit_core.estimators.sums import BUCKETS
from bandit_core.events.block import CHANCE_OF, Block
from bandit_core.logs.columns.mapping import name_key
from bandit_core.policies.catalogue import Shape, build
from bandit_core.policies.insides import Insides, restored
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.plugin import Plugin
from bandit_core.replay import kernel
from bandit_core.replay.feedback import FeedbackQueue
from bandit_core.replay.kernel import Learner, Work
from bandit_core.settings import LaneKey, PolicySpec, ReplaySettings, microseconds
from bandit_core.stats.moments import GROUPS


class Record(NamedTuple):
    """All that the results need of a lane, which is little however many arms it has met."""

    groups: np.ndarray
    references: np.ndarray
    largest_pool: int
    learns: bool
    regret_scale: float
    warnings: list[str]
    expert_weights: np.ndarray | None


@dataclass
class Lane:
    """`groups` and `references` are the sums by group of this policy and of the two baselines."""

    key: LaneKey
    policy: Policy
    context: str  # A key of `Contexts`.
    queue: FeedbackQueue
    groups: np.ndarray = field(default_factory=lambda: np.zeros((len(BUCKETS), GROUPS, 2)))
    references: np.ndarray = field(default_factory=lambda: np.zeros((len(BUCKETS), GROUPS, 4)))
    largest_pool: int = 1
    joins: list[list[str]] | None = None  # Kept by shards only; see `Sums.absorb`.

    @classmethod
    def fresh(cls, key: LaneKey, spec: PolicySpec, shape: Shape) -> Self:
        policy = build(spec.name, spec.parameters, shape, key.seed)
        context: str = f"column {spec.column}" if spec.column else policy.context
        if spec.probability:
            context = CHANCE_OF + name_key(spec.probability)
        if context == "memberships" and Insides(policy).width == 1:
            context = "none"
        return cls(key, policy, context, FeedbackQueue(policy.parameters.get("n_arm_features", 0)))

    @property
    def insides(self) -> Insides:
        return Insides(self.policy)

    def record(self, settings: ReplaySettings) -> Record:
        insides = self.insides
        # No theorem covers learning from the logger's plays.
        scale = np.nan if settings.learning == "weighted" else insides.regret_scale()
        sums = self.groups, self.references, self.largest_pool
        return Record(
            *sums, self.policy.learns, scale, insides.warnings(), insides.expert_weights()
        )

    def decide(
        self,
        block: Block,
        events: Events,
        split: Split,
        x: np.ndarray,
        settings: ReplaySettings,
        run: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Replay `block`, scoring `run` events at a time. See `kernel.replay` for the result.

        If `events` come with no predictions, the lane only learns.
        """
        chosen, expected = np.empty((2, len(events.residual)))
        if self.context.startswith(CHANCE_OF):
            if len(
                chosen
            ):  # The other arms' chances are unknown, so the model must cancel out of `dr`.
                chosen, expected = (
                    x[0],
                    x[0] * events.inverse_propensity * (events.reward - events.residual),
                )
                expected /= events.sample_weight
            return chosen, expected
        delay, weighted = microseconds(settings.feedback_delay), settings.learning == "weighted"

        def step(
            learner: Learner, slots: np.ndarray, features: np.ndarray, work: Work, first: int
        ) -> int:
            seen = events._replace(pool_features=features)
            return kernel.replay(
                learner, seen, split, slots, x, delay, weighted, work, first, chosen, expected
            )

        self.drive(block, len(x), run, step)
        return chosen, expected

    def drive(self, block: Block, width: int, run: int, step: Callable[..., int]) -> None:
        """Call a kernel until it has passed `block`, making room and admitting arms when it stops."""
        slots = self.insides.sums.slots(block.arms)[block.pool_arms]
        self.largest_pool = max(self.largest_pool, int(block.pool_sizes().max()))
        run = 1 if isinstance(self.policy, Plugin) else run  # Its scores are too dear to waste.
        work = Work.make(self.largest_pool, self.insides.weights, width, self.queue.features, run)
        features = block.pool_features if self.queue.features else np.empty((len(slots), 0))
        done = 0
        while done < len(block):
            self.queue.reserve(kernel.record_length(self.largest_pool, width, self.queue.features))
            self._admit_due(block.time[done])
            done = step(self._learner(), slots, features, work, done)

    def deliver(self, now: int) -> None:
        """Pass on all feedback that is due by `now`."""
        if self.queue.due_pool(now) is not None:
            work = Work.make(self.largest_pool, self.insides.weights, 1, self.queue.features, 1)
            while not kernel.deliver(self._learner(), now, work):
                self._admit_due(now)

    def greedy_arms(self, block: Block, users: np.ndarray | None) -> list[str | None] | None:
        """Return the greedy arm of each of `users` in the block's last pool, or None for a tie."""
        if users is None:
            return None
        pool = block.columns["pool"][-1]
        arms = block.pool_names(pool)
        features = block.pool_features[block.pool_starts[pool] : block.pool_starts[pool + 1]]
        scores = self.insides.scores(np.array(users.T, order="C"), arms, features)
        alone = (scores == scores.max(axis=0)).sum(axis=0) == 1
        return [
            arms[best] if clear else None
            for best, clear in zip(scores.argmax(axis=0), alone, strict=True)
        ]

    def fork(self) -> Self:
        """Copy the lane for a shard. Waiting feedback stays behind, so that it counts once."""
        policy, queue = deepcopy(self.policy), FeedbackQueue(self.queue.features)
        return type(self)(self.key, policy, self.context, queue, joins=[])

    def absorb(self, base: Self, shard: Self) -> None:
        """Add all that `shard`, a fork of `base`, has gathered."""
        sums, theirs = self.insides.sums, shard.insides.sums
        sums.absorb(base.insides.sums, theirs, shard.joins or ())
        self.insides.merged()
        self.queue.extend(shard.queue, sums.slots(theirs.arms))
        self.groups += shard.groups
        self.references += shard.references
        self.largest_pool = max(self.largest_pool, shard.largest_pool)

    def state(self) -> Tree:
        return {
            "policy": self.insides.state(),
            "context": self.context,
            "queue": {"features": self.queue.features, "records": self.queue.records()},
            "groups": self.groups,
            "references": self.references,
            "largest_pool": self.largest_pool,
        }

    @classmethod
    def from_state(cls, key: LaneKey, state: Tree) -> Self:
        policy, queue = restored(state["policy"]), FeedbackQueue(**state["queue"])
        return cls(
            key,
            policy,
            state["context"],
            queue,
            state["groups"],
            state["references"],
            state["largest_pool"],
        )

    def _admit_due(self, now: int) -> None:
        sums, pool = self.insides.sums, self.queue.due_pool(now)
        if pool is not None and not sums.known[pool].all():
            sums.admit(pool)
            if self.joins is not None:
                self.joins.append([sums.arms[slot] for slot in pool.tolist()])

    def _learner(self) -> Learner:
        insides, queue = self.insides, self.queue
        sums = insides.sums
        return Learner(
            insides.ready_rule(),
            insides.params,
            sums.totals,
            sums.rows,
            sums.known,
            sums.averaged,
            insides.scratch,
            queue.buffer,
            queue.ends,
            insides.always_explores,
        )
