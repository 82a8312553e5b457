"""Converting, as they are loaded, the rewards of events that were read with another `reward_range`.

Blocks hold rewards scaled to [0, 1]. They are never rewritten, so repeated changes lose nothing.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bandit_core.events.order import BEGINNING, BLOCK, BlockRef
from bandit_core.events.store import Store, Stored, Task
from bandit_jobs.tables.source_record import Range, Source, parts_of, range_of


class RescaledStore:
    """A `Store` of the blocks of `sources`, by key, with all rewards scaled by the range `wanted`."""

    def __init__(self, store: Store, sources: Iterable[Source], wanted: Range) -> None:
        self._store, self._wanted, self.blob_store = store, wanted, store.blob_store
        # One writer reads with one range, and is all that the key of an absorbed run tells.
        self._ranges = {
            writer: range_of(source.reading)
            for source in sources
            if range_of(source.reading) != wanted and source.stats.events
            for writer in (parts_of(source.key).writer, *source.absorbed)
        }

    @property
    def parallelism(self) -> int:
        return self._store.parallelism

    def blocks_from(self, time: int, kinds: Collection[str] = (BLOCK,)) -> list[BlockRef]:
        return self._store.blocks_from(time, kinds)

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        if self._ranges:
            converting = partial(_on_rescaled_blocks, self._ranges, self._wanted)
            tasks = [task._replace(work=partial(converting, task.work)) for task in tasks]
        return self._store.run(tasks)


def rescaled(rewards: np.ndarray, former: Range, wanted: Range) -> np.ndarray:
    """Return what scaling the logged rewards by `wanted` gives, from what `former` gave.

    Scaling rounds, so the logged value is taken to be the shortest decimal that gives the stored one.
    """
    low, high = former
    stored, places = np.unique(rewards, return_inverse=True)
    logged = low + stored * (high - low)
    for decimals in range(15, -1, -1):
        short = np.round(low + stored * (high - low), decimals)
        logged = np.where((short - low) / (high - low) == stored, short, logged)
    return ((logged - wanted[0]) / (wanted[1] - wanted[0]) + 0.0)[places]


def _on_rescaled_blocks(
    ranges: dict[str, Range], wanted: Range, work: Callable[..., Any], stored: Stored, *more: Any
) -> Any:
    def converted() -> Stored:
        for ref, block in stored:
            if ref.kind == BLOCK and (former := ranges.get(parts_of(ref.source).writer)):
                reward = rescaled(block.columns["reward"], former, wanted)
                block = replace(block, columns=block.columns | {"reward": reward})
            yield ref, block

    return work(converted(), *more)


def count_outside(store: Store) -> int:
    """Count the events whose scaled reward is not in [0, 1], as a converted one may not be."""
    refs = store.blocks_from(BEGINNING)
    shares = [refs[task :: store.parallelism] for task in range(store.parallelism)]
    return sum(store.run([Task(share, _count_outside) for share in shares if share]))


def _count_outside(stored: Stored) -> int:
    rewards = (block.columns["reward"] for _, block in stored)
    return sum(int(((reward < 0) | (reward > 1)).sum()) for reward in rewards)
