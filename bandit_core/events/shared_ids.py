"""Finding rows with duplicate ids. It reads only the ids, and sorts only the searched sources'."""

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.events.order import BEGINNING, BLOCK, IDS, REWARDS, BlockRef
from bandit_core.events.store import Store, Stored, Task

_IDS_A_TASK = 12_000_000
_WORTH_A_TASK = 2_000_000

Marks = dict[tuple[str, int], np.ndarray]
"""By a block's key, a packed bit for each of its rows. A block with none set is left out."""


def shared_ids(
    store: Store, sources: Collection[str], with_ids: Collection[str]
) -> tuple[list[BlockRef], Marks]:
    """Mark the rows whose id occurs twice, at least once in `sources`.

    `with_ids` are all the sources that have ids. Their blocks are returned too.
    """
    stored = store.blocks_from(BEGINNING, (BLOCK, REWARDS, IDS))
    stored = [ref for ref in stored if ref.source in with_ids]
    refs = sorted((ref for ref in stored if ref.kind != IDS), key=lambda ref: ref.key)
    ids_alone = {ref.key: ref for ref in stored if ref.kind == IDS}
    searched, others = (
        [ids_alone.get(ref.key, ref) for ref in refs if (ref.source in sources) == wanted]
        for wanted in (True, False)
    )
    # The searched ids are split among tasks by hash, and the others by block.
    shares = task_count(sum(ref.events for ref in searched), _IDS_A_TASK, store)
    parts = task_count(sum(ref.events for ref in others), math.inf, store) if shares == 1 else 1
    tasks = [
        Task(searched + others[part::parts], partial(_search, share, shares, len(searched)))
        for share in range(shares if searched else 0)
        for part in range(parts)
    ]
    marks: Marks = {}
    for key, bits in (item for found in store.run(tasks) for item in found.items()):
        marks[key] = marks.get(key, 0) | bits
    return refs, marks


def task_count(rows: int, most: float, store: Store) -> int:
    """Return how many tasks to split `rows` over, with at most `most` rows in each.

    Large work gets a task per core, or a multiple of that, so that the cores finish together.
    """
    cores = store.parallelism if rows > _WORTH_A_TASK else 1
    count = max(math.ceil(rows / most), min(cores, rows // (_WORTH_A_TASK // 2)), 1)
    return count if count < cores else count + -count % cores


def in_share(ids: np.ndarray, share: int, shares: int) -> np.ndarray:
    """Return which ids fall in hash range `share` of `shares`. A missing id (0) is in none."""
    return (ids != 0) & ((ids >> np.uint64(32)) * np.uint64(shares) >> np.uint64(32) == share)


def _search(share: int, shares: int, searched: int, stored: Stored) -> Marks:
    """Task: mark the duplicates of one share of the ids in the first `searched` blocks."""
    own = []
    for _, (ref, block) in zip(range(searched), stored, strict=False):
        mine = in_share(block.columns["id"], share, shares)
        own.append((ref, mine, block.columns["id"][mine]))
    ids = np.concatenate([found for _, _, found in own])
    ids.sort()
    repeated, marks, table = [ids[1:][ids[1:] == ids[:-1]]], {}, None
    for ref, block in stored:
        if table is None:
            table = _table_of(ids)
        if (found := _among(table, block.columns["id"])).any():
            marks[ref.key] = np.packbits(found)
            repeated.append(block.columns["id"][found])
    if any(map(len, repeated)):
        table = _table_of(np.concatenate(repeated))
        for ref, mine, ids in own:
            mine[mine.copy()] = found = _among(table, ids)
            if found.any():
                marks[ref.key] = np.packbits(mine)
    return marks


def _table_of(ids: np.ndarray) -> np.ndarray:
    """Return a hash set of `ids`. A small one is kept sparse, so that most lookups end at once."""
    size = min(16 * len(ids), max(3 * len(ids) // 2, 1 << 21))
    table = np.zeros(1 << size.bit_length(), np.uint64)
    _insert(table, ids)
    return table


def _among(table: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Return which of `ids` are in the hash set."""
    found = np.empty(len(ids), np.bool_)
    _look_up(table, ids, found)
    return found


@leaf
def _slot(table: np.ndarray, code: np.uint64) -> np.uint64:
    """Return the slot that holds `code`, or else the empty one where it belongs (linear probing)."""
    last = np.uint64(len(table) - 1)
    at = code & last
    while table[at] and table[at] != code:
        at = (at + np.uint64(1)) & last
    return at


@leaf
def _insert(table: np.ndarray, ids: np.ndarray) -> None:
    """Add `ids` to the hash set."""
    for code in ids:
        table[_slot(table, code)] = code


@leaf
def _look_up(table: np.ndarray, ids: np.ndarray, found: np.ndarray) -> None:
    """Set `found[i]` to whether `ids[i]` is in the hash set."""
    for i in range(len(ids)):
        found[i] = table[_slot(table, ids[i])] != 0
