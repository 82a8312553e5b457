"""One draw of the reward model: a world in which every arm's mean reward is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bandit_core.base.jit import kernel
from bandit_core.events.block import Block, starts_of
from bandit_core.forecast.basis import ADVICE, ARM_FEATURES, CROSSED, LEVEL, Basis, rowwise_product
from bandit_core.forecast.regression import Weights
from bandit_core.forecast.sample import advice_of, context_of
from bandit_core.forecast.trees import correction
from bandit_core.replay.contexts import Contexts
from bandit_core.replay.profile import Profile


@kernel
def _log_odds(
    borders: np.ndarray,
    starts: np.ndarray,
    arms: np.ndarray,
    levels: np.ndarray,
    slopes: np.ndarray,
    terms: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the regression's log-odds to `out`, by place in the pool and event.

    Events between two `borders` share a pool and a step, whose entries begin at `starts`.
    """
    for piece in range(len(borders) - 1):
        first, last = borders[piece], borders[piece + 1]
        for entry in range(starts[piece], starts[piece + 1]):
            row = out[entry - starts[piece], first:last]
            row[:] = levels[entry]
            for d in range(len(terms)):
                slope, term = slopes[arms[entry], d], terms[d, first:last]
                for i in range(len(row)):
                    row[i] += slope * term[i]


def tree_inputs(basis: Basis, x: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the trees' inputs, context and time, with a row for each column of `x`."""
    return np.column_stack([x.T, basis.progress(time).astype(np.float32)])


@dataclass
class World:
    """A reward model with fixed weights.

    A reward is its mean plus `noise` times the error of a coin with that mean. What depends on an arm's
    age is worked out once for every `step` events.
    """

    basis: Basis
    slots: dict[str, int]
    weights: Weights
    trees: dict[int, Any]  # By slot.
    noise: float
    step: int

    def means(self, block: Block, contexts: Contexts, profile: Profile) -> np.ndarray:
        """Return the mean reward by place in the pool and event, with zeros past a pool's end."""
        pool, sizes, x = block.columns["pool"], block.pool_sizes(), context_of(contexts)
        changes = np.flatnonzero(pool[1:] != pool[:-1]) + 1
        firsts = np.union1d(changes, np.arange(0, len(block), self.step))
        counts = sizes[pool[firsts]]
        starts, borders = starts_of(counts), np.append(firsts, len(block))
        places = np.arange(starts[-1]) - np.repeat(starts[:-1], counts)
        entries = np.repeat(block.pool_starts[pool[firsts]], counts) + places
        arms = block.pool_arms[entries]
        middle = np.minimum(firsts - firsts % self.step + self.step // 2, len(block) - 1)

        slots = np.array([self.slots[name] for name in block.arms])
        groups, shared = self.basis.groups, self.weights.shared
        weights = np.tile(shared, (len(slots), 1)).astype(np.float32)
        weights[:, : self.basis.own] += self.weights.own[slots]
        levels = np.zeros(len(arms), np.float32)
        of_arms = self.basis.of_arms(slots[arms], np.repeat(block.time[middle], counts))
        for term, column in zip(of_arms, weights.T[groups >= LEVEL], strict=False):
            levels += term * column[arms]

        if (arm_features := self.basis.of_arm_features(block.pool_features)).shape[1]:
            levels += rowwise_product(arm_features, shared[groups == ARM_FEATURES, None])[
                entries, 0
            ]
            crossed = shared[groups == CROSSED].reshape(arm_features.shape[1], -1)
            weights, arms = weights[block.pool_arms, : self.basis.own], entries.astype(arms.dtype)
            weights[:, self.basis.crossed] += rowwise_product(arm_features, crossed)

        z = np.full((sizes.max(), len(block)), -np.inf, np.float32)
        _log_odds(borders, starts, arms, levels, weights, self.basis.of_requests(x, block.time), z)
        if profile.shape.experts:
            z += (advice_of(contexts, profile) * shared[groups == ADVICE, None]).sum(axis=1)
        if self.trees:
            self._add_trees(z, block, slots, tree_inputs(self.basis, x, block.time))
        with np.errstate(over="ignore"):
            np.exp(np.negative(z, out=z), out=z)
        z += 1
        return np.reciprocal(z, out=z)

    def _add_trees(
        self, z: np.ndarray, block: Block, slots: np.ndarray, inputs: np.ndarray
    ) -> None:
        """Add each arm's trees to the log-odds `z`."""
        sizes = block.pool_sizes()
        pool_of_entry = np.repeat(np.arange(len(sizes)), sizes)
        for arm in np.flatnonzero(np.isin(slots, list(self.trees))):
            entries, places = np.flatnonzero(block.pool_arms == arm), np.full(len(sizes), -1)
            places[pool_of_entry[entries]] = entries - block.pool_starts[pool_of_entry[entries]]
            rows = np.flatnonzero((place := places[block.columns["pool"]]) >= 0)
            z[place[rows], rows] += correction(self.trees[int(slots[arm])], inputs[rows])
