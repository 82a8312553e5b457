"""Deterministic shuffling of events with equal times, independent of their order in the log.

Each is placed by a hash of its content, and of how many equal ones came before it. However the rows
of one time are sorted or spread over files, the result is thus the same.
"""

import zlib
from collections.abc import Iterator

import numpy as np

from bandit_core.base.draws import mix
from bandit_core.base.jit import leaf
from bandit_core.events.block import Block, concatenate


@leaf
def _add_to_hashes(hashes: np.ndarray, values: np.ndarray, salt: int) -> None:
    """Mix a column into each row's hash. Zeros add nothing, like padding or an absent field."""
    for i in range(len(hashes)):
        hashes[i] += mix(mix(np.uint64(salt)) ^ values[i]) if values[i] else np.uint64(0)


def _content_hashes(block: Block) -> np.ndarray:
    """Hash each event's content, using arm ids rather than this block's indices."""
    names = np.array([zlib.crc32(arm.encode()) + 1 for arm in block.arms], np.uint64)[
        block.pool_arms
    ]
    pool = block.columns["pool"]
    columns = block.columns | {
        "arm": names[block.pool_starts[pool] + block.columns["arm"]],
        "pool": np.add.reduceat(names, block.pool_starts[:-1])[pool],
    }
    hashes = np.zeros(len(block), np.uint64)
    for name in columns.keys() - {"line", "paid"}:
        for place, values in enumerate(columns[name].reshape(len(block), -1).T):
            if values.dtype.kind == "f":
                values = np.where(np.isnan(values), 0, ~values.astype(np.float64).view(np.uint64))
                if name == "advice":  # An advice of 0.0 must hash as its padding does: not at all.
                    values[values == ~np.uint64(0)] = 0
            _add_to_hashes(hashes, values.astype(np.uint64), zlib.crc32(f"{name} {place}".encode()))
    return hashes


def _reordered(block: Block) -> Block:
    """Sort a block by time, and ties by a hash of their content and occurrence number."""
    hashes = _content_hashes(block)
    order = np.argsort(hashes, kind="stable")
    hashes = hashes[order]
    occurrence = np.arange(len(block)) - np.searchsorted(hashes, hashes)
    sort_keys = np.zeros(len(block), np.uint64)
    _add_to_hashes(sort_keys, hashes + occurrence.astype(np.uint64), 0)
    return block.take(order[np.lexsort([sort_keys, block.time[order]])])


def shuffled(blocks: Iterator[Block]) -> Iterator[Block]:
    """Reorder the ties of an ordered stream. All events of one time are held at once."""
    waiting: list[Block] = []
    for block in blocks:
        if cut := int(np.searchsorted(block.time, block.time[-1])):
            waiting.append(block.take(slice(cut)))
        if waiting and waiting[-1].time[-1] < block.time[-1]:
            yield _reordered(concatenate(waiting))
            waiting = []
        waiting.append(block.take(slice(cut, None)))
    if waiting:
        yield _reordered(concatenate(waiting))
