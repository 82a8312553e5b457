"""Statistics gathered while a source is read, from which `warnings` judges the whole log.

Each is a small dictionary of JSON values, and those of one kind merge across batches and files.
They are stored in `SourceStats.clues`, so their keys cannot change. The kinds are:

- "ties by reward", "ties by arm": how events of equal time are ordered (`_count_ties`).
- "lives": when each arm first and last appears, in a log without pools (`_arm_lifetimes`).
- "advice NAME": how many rows of that column spread their probability unevenly.
- "user", "count", "position": about a column that no setting uses (`columns.unused`).
- "actions": how many distinct arms a Vowpal Wabbit or DSJSON log has.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from bandit_core.base.jit import kernel
from bandit_core.events.block import Block
from bandit_core.logs.columns.unused import SAMPLE
from bandit_core.settings import LogSettings

WarningStat = dict[str, Any]


def of_events(
    block: Block, line: np.ndarray, has_pools: bool, settings: LogSettings
) -> dict[str, WarningStat]:
    """Return the statistics of a batch of events, which are in file order."""
    columns = block.columns
    arm = block.logged()
    order = slice(None) if block.is_sorted() else np.argsort(block.time, kind="stable")
    rewarded = (columns["reward"][order] != scaled_zero_reward(settings)).astype(np.int32)
    found: dict[str, WarningStat] = {}
    for key, values, labels in (("reward", rewarded, [0, 1]), ("arm", arm[order], block.arms)):
        counts = _count_ties(block.time[order], values, len(labels))
        first_two = [labels[i] for i in _present(values, len(labels))[:2]]
        found[f"ties by {key}"] = dict(zip(_TIE_COUNTS, counts, strict=True), values=first_two)
    if not has_pools:
        found["lives"] = _arm_lifetimes(block, arm, block.time if block.time.any() else line)
    names = [*(settings.advice or ()), *(settings.policy_columns or ())]
    for c, name in enumerate(names):
        shares = columns["advice"][:, :, c]
        uneven = ((shares > 0) & (shares < 0.999 * shares.max(axis=1, keepdims=True))).any(axis=1)
        found[f"advice {name}"] = {"rows": len(block), "uneven": int(uneven.sum())}
    return found


def scaled_zero_reward(settings: LogSettings) -> float:
    """Return what a reward of 0 becomes when `reward_range` is scaled to [0, 1]."""
    low, high = settings.reward_range
    return (0 - low) / (high - low) + 0.0


@kernel
def _present(values: np.ndarray, count: int) -> np.ndarray:
    """Return the distinct `values`, which lie in range(count), in ascending order."""
    found = np.zeros(count, np.bool_)
    for value in values:
        found[np.uint32(value)] = True
    return np.flatnonzero(found)


_TIE_COUNTS = ("pairs", "changes", "by chance", "if sorted", "rises")


@kernel
def _count_ties(
    time: np.ndarray, values: np.ndarray, count: int
) -> tuple[int, int, float, int, int]:
    """Count the pairs of neighbouring events with equal times, as `_TIE_COUNTS` names them.

    The counts are: all such pairs, those that differ in `values`, how many would differ in a random
    order, how many in a sorted order, and those in which the value rises.
    """
    seen = np.zeros(count, np.int64)
    pairs, changes, by_chance, if_sorted, rises, first = 0, 0, 0.0, 0, 0, 0
    for last in range(1, len(time) + 1):
        if last < len(time) and time[last] == time[first]:
            changes += values[last] != values[last - 1]
            rises += values[last] > values[last - 1]
            continue
        size, squares = last - first, 0
        for value in values[first:last]:
            if_sorted += seen[value] == 0
            squares += 2 * int(seen[value]) + 1
            seen[value] += 1
        for value in values[first:last]:
            seen[value] = 0
        pairs, if_sorted, first = pairs + size - 1, if_sorted - 1, last
        by_chance += size - squares / size
    return pairs, changes, by_chance, if_sorted, rises


def _arm_lifetimes(block: Block, arm: np.ndarray, clock: np.ndarray) -> WarningStat:
    """Return each arm's first time, last time, events and least propensity, and sample times."""
    first, last = np.full(len(block.arms), clock.max()), np.full(len(block.arms), clock.min())
    np.minimum.at(first, arm, clock)
    np.maximum.at(last, arm, clock)
    least = np.ones(len(block.arms))
    np.minimum.at(least, arm, block.columns.get("propensity", 1 / len(block.arms)))
    lifetimes = zip(
        *(part.tolist() for part in (first, last, np.bincount(arm), least)), strict=True
    )
    return {
        "arms": dict(zip(block.arms, map(list, lifetimes), strict=True)),
        "moments": _quantile_sample(np.column_stack([clock, np.ones(len(clock))]), SAMPLE),
    }


def _quantile_sample(moments: np.ndarray, count: int) -> list[list[float]]:
    """Summarise rows of (time, weight) by `count` quantiles of equal weight."""
    moments = moments[np.argsort(moments[:, 0], kind="stable")]
    below = moments[:, 1].cumsum()
    chosen = np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])
    return [[moment, below[-1] / count] for moment in moments[chosen, 0].tolist()]


def _merge_lifetimes(
    first: dict[str, list[Any]], second: dict[str, list[Any]]
) -> dict[str, list[Any]]:
    """Merge two tables of `_arm_lifetimes`, arm by arm."""
    both = first | second
    for arm in first.keys() & second.keys():
        a, b = first[arm], second[arm]
        both[arm] = [min(a[0], b[0]), max(a[1], b[1]), a[2] + b[2], min(a[3], b[3])]
    return both


_MERGES: dict[str, Callable[[Any, Any], Any]] = {
    "column": lambda first, _: first,
    "values": lambda first, second: sorted({*first, *second})[:2],
    "lowest": lambda first, second: sorted((Counter(dict(first)) + Counter(dict(second))).items())[
        :SAMPLE
    ],
    "moments": lambda first, second: _quantile_sample(np.array(first + second), 2 * SAMPLE),
    "arms": _merge_lifetimes,
}


def merged(many: Iterable[dict[str, WarningStat]]) -> dict[str, WarningStat]:
    """Merge sets of statistics, kind by kind. Keys that are not in `_MERGES` add up."""

    def join(
        first: dict[str, WarningStat], second: dict[str, WarningStat]
    ) -> dict[str, WarningStat]:
        both = first | second
        for kind in first.keys() & second.keys():
            both[kind] = {
                key: _MERGES.get(key, add)(value, second[kind][key])
                for key, value in first[kind].items()
            }
        return both

    return reduce(join, many, {})
