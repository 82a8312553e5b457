"""Expanding aggregated rows, which have a `count` of impressions, into events."""

from collections.abc import Iterator

import numpy as np

from bandit_core.events.block import BLOCK_EVENTS, Block, starts_of


def expanded(rows: Block) -> Iterator[Block]:
    """Yield the events that `rows` stand for, none of the blocks empty. The replay shuffles them.

    A total goes to as few events as can hold it. For clicks that is the truth, and for other rewards
    it is the widest spread that the total allows, so that no interval is too narrow.
    """
    if "count" not in rows.columns:
        if len(rows):
            yield rows
        return
    starts = starts_of(rows.columns["count"].astype(np.int64))
    for first in range(0, starts[-1], BLOCK_EVENTS):
        numbers = np.arange(first, min(first + BLOCK_EVENTS, starts[-1]))
        row = np.searchsorted(starts, numbers, "right") - 1
        block = rows.take(row)
        block.columns["reward"] = (block.columns["reward"] - (numbers - starts[row])).clip(0, 1)
        del block.columns["count"]
        yield block
