"""The events that the model is fitted on: all of a small log, and of a large one a sample by hash.

Rewarded events tell the most, so they are sampled apart from the others, and weights undo that.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from bandit_core.base.draws import units
from bandit_core.base.errors import InputError
from bandit_core.base.sums import Sums
from bandit_core.forecast.chunks import Chunk
from bandit_core.replay.contexts import Contexts
from bandit_core.replay.profile import Profile

_MOST_EVENTS, _MOST_CELLS = 400_000, 16_000_000
_SHARES = (0.7, 0.3)  # Of the events without a reward, and with one.
_SAMPLING, _HOLDING_OUT = range(2)
_STRIDE = np.uint64(1 << 32)  # Between a user's keys, so that a key plus a small index is no other.
FIRST, LAST, OFFERED, SHOWN = range(4)

Columns = dict[str, np.ndarray]


def context_of(contexts: Contexts) -> np.ndarray:
    """Return the features that vary, a column for each event."""
    return contexts["features"][:-1].astype(np.float32)


def advice_of(contexts: Contexts, profile: Profile) -> np.ndarray:
    """Return the explicit experts' advice, by place in the pool, expert and event."""
    advice = contexts["advice"]
    return advice.reshape(-1, profile.shape.n_experts, advice.shape[1])[:, :-1].astype(np.float32)


@dataclass
class Sample:
    """The sampled events, as rows in order. `arm` indexes `arms` and the rows of `arm_stats`."""

    arms: list[str]
    arm_stats: np.ndarray  # When each was first and last offered, and how often offered and shown.
    events: int
    arm: np.ndarray
    time: np.ndarray
    number: np.ndarray  # The event's place among all.
    reward: np.ndarray
    x: np.ndarray
    advice: np.ndarray  # Each expert's probability of the logged arm.
    arm_features: np.ndarray  # The logged arm's features.
    uniform_weight: np.ndarray  # The uniform policy's importance weight.
    unit_key: np.ndarray  # Shared by events whose errors are not independent. See `_spells`.
    weight: np.ndarray

    @classmethod
    def of(cls, chunks: Iterable[Chunk], profile: Profile) -> Self:
        room = min(
            _MOST_EVENTS,
            _MOST_CELLS // (profile.shape.n_features + 2 * profile.shape.n_arm_features),
        )
        strata = [_Stratum(int(share * room)) for share in _SHARES]
        arm_stats, events = Sums(0, 4), 0
        for chunk in chunks:
            slots = _add_arm_stats(arm_stats, chunk)
            draws, paid = units(chunk.keys, _SAMPLING), chunk.block.columns["reward"] > 0
            for stratum, within in zip(strata, (~paid, paid), strict=True):
                if len(rows := np.flatnonzero(within & (draws < stratum.cut))):
                    stratum.add(_columns(chunk, rows, slots, profile) | {"draw": draws[rows]})
            events += len(chunk.block)
        parts = [stratum.weighted() for stratum in strata if stratum.parts]
        if not parts:
            raise InputError("[forecast]: `span` holds only events that repeat an earlier id.")
        joined = _joined(parts)
        order = np.argsort(joined["number"])
        chosen = {name: column[order] for name, column in joined.items() if name != "draw"}
        chosen["unit_key"] = _spells(chosen["unit_key"], chosen["arm"])
        return cls(arm_stats.arms, arm_stats.rows[: len(arm_stats.arms)], events, **chosen)

    def held_out(self) -> np.ndarray:
        """Mark a fifth of the events, keeping each unit whole."""
        return units(self.unit_key, _HOLDING_OUT) < 0.2


class _Stratum:
    """A sample of at most `room` events: those with the lowest random draws, all below `cut`."""

    def __init__(self, room: int) -> None:
        self.room, self.cut, self.count = room, 1.0, 0
        self.parts: list[Columns] = []

    def add(self, columns: Columns) -> None:
        self.parts.append(columns)
        self.count += len(columns["draw"])
        if self.count > 1.5 * self.room:
            self._trim()

    def weighted(self) -> Columns:
        self._trim()
        return self.parts[0] | {"weight": self.parts[0]["weight"] / self.cut}

    def _trim(self) -> None:
        joined = _joined(self.parts)
        if self.count > self.room:
            self.cut = float(np.partition(joined["draw"], self.room)[self.room])
        kept = joined["draw"] < self.cut
        self.parts, self.count = [{name: c[kept] for name, c in joined.items()}], int(kept.sum())


def _spells(user: np.ndarray, arm: np.ndarray) -> np.ndarray:
    """Return a key for each spell: the events of one user, from one change of arm to the next.

    The forecast is about the log's own users, so it needs no allowance for who they happened to be.
    A user who meets many arms tells about each, however often they come. But while a user keeps an
    arm, the two cannot be told apart, and those events count as one piece of evidence.
    """
    order = np.argsort(user, kind="stable")
    _, firsts, whose = np.unique(user[order], True, True)
    changes = np.cumsum(np.diff(arm[order], prepend=0) != 0)
    keys = np.empty_like(user)
    keys[order] = user[order] + _STRIDE * (changes - changes[firsts][whose]).astype(np.uint64)
    return keys


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _add_arm_stats(arm_stats: Sums, chunk: Chunk) -> np.ndarray:
    """Add a chunk to `arm_stats`, and return the slot of each event's logged arm."""
    block = chunk.block
    pool, sizes = block.columns["pool"], block.pool_sizes()
    slots = arm_stats.slots(block.arms)
    entries, rows = slots[block.pool_arms], arm_stats.rows
    rows[slots[~arm_stats.known[slots]], FIRST] = np.inf
    arm_stats.known[slots] = True
    first, last = np.full(len(sizes), np.inf), np.zeros(len(sizes))
    np.minimum.at(first, pool, block.time.astype(np.float64))
    np.maximum.at(last, pool, block.time.astype(np.float64))
    np.minimum.at(rows[:, FIRST], entries, np.repeat(first, sizes))
    np.maximum.at(rows[:, LAST], entries, np.repeat(last, sizes))
    np.add.at(rows[:, OFFERED], entries, np.repeat(np.bincount(pool, minlength=len(sizes)), sizes))
    logged = entries[block.pool_starts[pool] + block.columns["arm"]]
    np.add.at(rows[:, SHOWN], logged, 1.0)
    return logged


def _columns(chunk: Chunk, rows: np.ndarray, slots: np.ndarray, profile: Profile) -> Columns:
    """Return the fields of `Sample` for some `rows` of a chunk."""
    block, keys = chunk.block.take(rows), chunk.keys[rows]
    columns, contexts = block.columns, Contexts(block, profile)
    weight, sizes = columns.get("weight", np.ones(len(rows))), block.pool_sizes()[columns["pool"]]
    advice = np.empty((len(rows), 0), np.float32)
    if profile.shape.experts:
        advice = advice_of(contexts, profile)[columns["arm"], :, np.arange(len(rows))]
    return {
        "arm": slots[rows],
        "time": block.time,
        "number": chunk.before + rows,
        "reward": columns["reward"],
        "x": context_of(contexts).T,
        "advice": advice,
        "arm_features": block.pool_features[block.pool_starts[columns["pool"]] + columns["arm"]],
        "uniform_weight": 1 / (sizes * weight * columns.get("propensity", 1 / sizes)),
        "unit_key": np.where(columns["user"], columns["user"], keys) if "user" in columns else keys,
        "weight": weight,
    }
