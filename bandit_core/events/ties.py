"""Deterministic shuffling of events with equal times, independent of their order in the log.

Each is placed by a hash of its own columns, and of how many equal ones came before it. However the
rows of one time are sorted or spread over files, the result is thus the same. Columns that are stored
for `fixed` policies or for later use only order the events that no other policy can tell apart.
"""

import zlib
from collections.abc import Iterator

import numpy as np

from bandit_core.base.draws import mix
from bandit_core.base.jit import leaf
from bandit_core.events.block import CHANCE_OF, LABEL_OF, VALUE_OF, Block, concatenate

Columns = dict[str, np.ndarray]


@leaf
def _add_to_hashes(hashes: np.ndarray, values: np.ndarray, salt: int) -> None:
    """Mix a column into each row's hash. Zeros add nothing, like padding or an absent field."""
    for i in range(len(hashes)):
        hashes[i] += mix(mix(np.uint64(salt)) ^ values[i]) if values[i] else np.uint64(0)


def _own_and_extra(block: Block, experts: int) -> tuple[Columns, list[Columns]]:
    """Return the events' own columns, and each of the others. Arms go by id, not by index."""
    names = np.array([zlib.crc32(arm.encode()) + 1 for arm in block.arms], np.uint64)[
        block.pool_arms
    ]
    pool = block.columns["pool"]
    columns = block.columns | {
        "arm": names[block.pool_starts[pool] + block.columns["arm"]],
        "pool": np.add.reduceat(names, block.pool_starts[:-1])[pool],
    }
    for name in ("line", "paid"):
        columns.pop(name, None)
    extra = []
    if (advice := columns.get("advice")) is not None:
        columns["advice"] = advice[:, :, :experts]
        extra += [{"advice": advice[:, :, c]} for c in range(experts, advice.shape[2])]
    chances = [name for name in columns if name.startswith(CHANCE_OF)]
    optional = sorted(name for name in columns if name.startswith((VALUE_OF, LABEL_OF)))
    extra += [{name: columns.pop(name)} for name in (*chances, *optional)]
    return columns, extra


def _hashes(columns: Columns, rows: int) -> np.ndarray:
    """Hash each row of `columns`."""
    hashes = np.zeros(rows, np.uint64)
    for name, column in columns.items():
        for place, values in enumerate(column.reshape(rows, -1).T):
            if values.dtype.kind == "f":
                values = np.where(np.isnan(values), 0, ~values.astype(np.float64).view(np.uint64))
                if name == "advice":  # An advice of 0.0 must hash as its padding does: not at all.
                    values[values == ~np.uint64(0)] = 0
            _add_to_hashes(hashes, values.astype(np.uint64), zlib.crc32(f"{name} {place}".encode()))
    return hashes


def _reordered(block: Block, experts: int) -> Block:
    """Sort a block by time, and ties by a hash of their content and occurrence number."""
    own, extra = _own_and_extra(block, experts)
    hashes = _hashes(own, len(block))
    order = np.lexsort([*(_hashes(column, len(block)) for column in reversed(extra)), hashes])
    hashes = hashes[order]
    occurrence = np.arange(len(block)) - np.searchsorted(hashes, hashes)
    sort_keys = np.zeros(len(block), np.uint64)
    _add_to_hashes(sort_keys, hashes + occurrence.astype(np.uint64), 0)
    return block.take(order[np.lexsort([sort_keys, block.time[order]])])


def shuffled(blocks: Iterator[Block], experts: int) -> Iterator[Block]:
    """Reorder the ties of an ordered stream. All events of one time are held at once.

    The first `experts` columns of advice are the log's own, and the rest are `fixed` policies'.
    """
    waiting: list[Block] = []
    for block in blocks:
        if cut := int(np.searchsorted(block.time, block.time[-1])):
            waiting.append(block.take(slice(cut)))
        if waiting and waiting[-1].time[-1] < block.time[-1]:
            yield _reordered(concatenate(waiting), experts)
            waiting = []
        waiting.append(block.take(slice(cut, None)))
    if waiting:
        yield _reordered(concatenate(waiting), experts)
