"""What is noted of a source while it is read, for `findings` to judge the whole log by.

A clue is a small dictionary of JSON values. Clues of one kind merge, across batches and files.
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

Clue = dict[str, Any]


def of_events(
    block: Block, line: np.ndarray, pooled: bool, settings: LogSettings
) -> dict[str, Clue]:
    """Return the clues in a batch of events, which are in the order of the file."""
    columns = block.columns
    arm = block.logged()
    order = slice(None) if block.is_sorted() else np.argsort(block.time, kind="stable")
    paid = (columns["reward"][order] != nothing_paid(settings)).astype(np.int32)
    found: dict[str, Clue] = {
        f"ties by {name}": dict(zip(_RUNS, _runs(block.time[order], values, count), strict=True))
        | {"values": [names[i] for i in _present(values, count)[:2]]}
        for name, values, count, names in (
            ("reward", paid, 2, [0, 1]),
            ("arm", arm[order], len(block.arms), block.arms),
        )
    }
    if not pooled:
        found["lives"] = _lives(block, arm, block.time if block.time.any() else line)
    names = [*(settings.advice or ()), *(settings.policy_columns or ())]
    for c, name in enumerate(names):
        shares = columns["advice"][:, :, c]
        uneven = ((shares > 0) & (shares < 0.999 * shares.max(axis=1, keepdims=True))).any(axis=1)
        found[f"advice {name}"] = {"rows": len(block), "uneven": int(uneven.sum())}
    return found


def nothing_paid(settings: LogSettings) -> float:
    """Return a reward of 0 as a block holds it."""
    low, high = settings.reward_range
    return (0 - low) / (high - low) + 0.0


@kernel
def _present(values: np.ndarray, count: int) -> np.ndarray:
    found = np.zeros(count, np.bool_)
    for value in values:
        found[np.uint32(value)] = True
    return np.flatnonzero(found)


_RUNS = ("pairs", "changes", "by chance", "if sorted", "rises")


@kernel
def _runs(time: np.ndarray, values: np.ndarray, count: int) -> tuple[int, int, float, int, int]:
    """Of neighbours with the same time: how many there are, how many differ in `values`, how many
    would in a random order and in a sorted one, and how many rise."""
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


def _lives(block: Block, arm: np.ndarray, clock: np.ndarray) -> Clue:
    """Note each arm's first and last moment, events and least propensity, and a sample of moments."""
    first, last = np.full(len(block.arms), clock.max()), np.full(len(block.arms), clock.min())
    np.minimum.at(first, arm, clock)
    np.maximum.at(last, arm, clock)
    least = np.ones(len(block.arms))
    np.minimum.at(least, arm, block.columns.get("propensity", 1 / len(block.arms)))
    lives = zip(*(part.tolist() for part in (first, last, np.bincount(arm), least)), strict=True)
    return {
        "arms": dict(zip(block.arms, map(list, lives), strict=True)),
        "moments": _thinned(np.column_stack([clock, np.ones(len(clock))]), SAMPLE),
    }


def _thinned(moments: np.ndarray, count: int) -> list[list[float]]:
    """Stand for rows of a moment and a weight by `count` of equal weight."""
    moments = moments[np.argsort(moments[:, 0], kind="stable")]
    below = moments[:, 1].cumsum()
    chosen = np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])
    return [[moment, below[-1] / count] for moment in moments[chosen, 0].tolist()]


def _both_lives(first: dict[str, list[Any]], second: dict[str, list[Any]]) -> dict[str, list[Any]]:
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
    "moments": lambda first, second: _thinned(np.array(first + second), 2 * SAMPLE),
    "arms": _both_lives,
}


def merged(many: Iterable[dict[str, Clue]]) -> dict[str, Clue]:
    """Join sets of clues, kind by kind. Numbers add up."""

    def join(first: dict[str, Clue], second: dict[str, Clue]) -> dict[str, Clue]:
        return (
            first
            | second
            | {
                kind: {
                    key: _MERGES.get(key, add)(value, second[kind][key])
                    for key, value in first[kind].items()
                }
                for kind in first
                if kind in second
            }
        )

    return reduce(join, many, {})
