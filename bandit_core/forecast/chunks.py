"""The events of a forecast, cut at places that depend only on the events.

However the log was split into files and blocks, NumPy and the libraries thus meet the same arrays,
and give the same bits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bandit_core.base.draws import event_keys
from bandit_core.events.block import Block, concatenate
from bandit_core.events.order import BEGINNING
from bandit_core.events.store import Stored
from bandit_core.replay.profile import Profile

_CELLS, _MOST_EVENTS = 1 << 19, 1 << 14
_ROUND = 256  # With more traffic, so many events go by before the first of them comes again.


class Chunk(NamedTuple):
    """Consecutive events of a forecast."""

    block: Block
    keys: np.ndarray  # As the replay has them.
    before: int  # The number of events in earlier chunks.


def even_chunks(stored: Stored, profile: Profile, start: int) -> Iterator[Chunk]:
    """Yield the events from the time `start` on, an equal number at a time."""
    shape = profile.shape
    size = int(
        np.clip(_CELLS // (shape.n_arms * shape.n_experts + shape.n_features), 16, _MOST_EVENTS)
    )
    before, last_time, last_rank = 0, BEGINNING, 0
    for block in _evenly(profile.in_order(stored), start, size):
        block = profile.completed(block)
        keys = np.empty(len(block), np.uint64)
        last_rank, last_time = event_keys(block.time, last_time, last_rank, keys), block.time[-1]
        yield Chunk(block, keys, before)
        before += len(block)


def _evenly(blocks: Iterator[Block], start: int, size: int) -> Iterator[Block]:
    """Recut `blocks` from the time `start` on into blocks of `size` events."""
    parts: list[Block] = []
    for block in blocks:
        first = int(np.searchsorted(block.time, start))
        while first < len(block):
            parts.append(block.take(slice(first, first + size - sum(map(len, parts)))))
            first += len(parts[-1])
            if sum(map(len, parts)) == size:
                yield concatenate(parts)
                parts = []
    if parts:
        yield concatenate(parts)


class Traffic:
    """Turns events into requests. Each event stands for `multiple` times its weight."""

    def __init__(self, multiple: float) -> None:
        self._multiple, self._owed = multiple, 0.5

    def requests(self, block: Block) -> Iterator[tuple[np.ndarray | slice, np.ndarray]]:
        """Yield the event that each request copies, and the request's time."""
        if self._multiple == 1 and "weight" not in block.columns:
            yield slice(None), block.time
            return
        due = self._owed + self._multiple * np.cumsum(
            block.columns.get("weight", np.ones(len(block)))
        )
        copies, self._owed = np.diff(due.astype(np.int64), prepend=0), due[-1] % 1
        step = _ROUND * max(int(_MOST_EVENTS / (_ROUND * max(self._multiple, 1))), 1)
        for first in range(0, len(block), step):
            counts = copies[first : first + step]
            rows = first + np.repeat(np.arange(len(counts)), counts)
            turn = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
            # A learner that met one user many times in a row would learn too easily.
            mixed, time = rows[np.lexsort([turn, rows // _ROUND])], block.time[rows]
            for at in range(0, len(rows), _MOST_EVENTS):
                yield mixed[at : at + _MOST_EVENTS], time[at : at + _MOST_EVENTS]
