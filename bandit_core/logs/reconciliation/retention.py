"""Which of the rows that a table has lost were its oldest, and so were taken by retention."""

from collections.abc import Collection
from functools import partial

import numpy as np

from bandit_core.events.order import BEGINNING, END
from bandit_core.events.store import Stored, Task
from bandit_core.logs.reconciliation.versions import CountedStore, Rows, RowSet, Versions

_STRAGGLERS = 0.25
"""Retention by partition leaves late events behind, up to this share of a period's usual number."""
_NEXT_ROWS = 200
_COINCIDENCE = 1e-4


def deleted_rows(
    store: CountedStore, versions: Versions, lost: Collection[str], staying: Collection[str]
) -> dict[str, Rows]:
    """Return the rows of the sources `lost` that lay among those `staying`, and not before them."""
    oldest = min((versions[key].counted_stats().first_time for key in staying), default=END)
    if all(versions[key].counted_stats().last_time < oldest for key in lost):
        return {}
    blocks = store.blocks_of([*lost, *staying])
    gone = [ref for key in lost for ref in blocks[key]]
    others = sorted(ref for key in staying for ref in blocks[key])
    (found,) = store.run([Task(gone + others, partial(_find_deleted, len(gone)))])
    return found


def _find_deleted(lost_blocks: int, stored: Stored) -> dict[str, Rows]:
    blocks = [
        (ref, block.time) for _, (ref, block) in zip(range(lost_blocks), stored, strict=False)
    ]
    lost = np.sort(np.concatenate([time for _, time in blocks]))
    staying = _earliest(stored, 2 * len(lost) + _NEXT_ROWS)
    ends = {ref.source: int(time[-1]) for ref, time in sorted(blocks, key=lambda pair: pair[1][-1])}
    last, by_file = last_retained(lost, staying)
    found: dict[str, Rows] = {}
    for ref, time in blocks:
        deleted = time > (BEGINNING if by_file and ends[ref.source] > last else last)
        if deleted.any():
            found.setdefault(ref.source, {})[str(ref.number)] = RowSet.of(deleted)
    return found


def _earliest(stored: Stored, count: int) -> np.ndarray:
    """Return the `count` earliest times in blocks that come in the order of their first."""
    times, held, limit = [np.empty(0, np.int64)], 0, END
    for ref, block in stored:
        if ref.first_time > limit:
            break
        times.append(block.time)
        if (held := held + len(block)) > 2 * count:
            times, held = [np.partition(np.concatenate(times), count)[:count]], count
            limit = int(times[0].max())
    return np.sort(np.concatenate(times))[:count]


def last_retained(lost: np.ndarray, staying: np.ndarray) -> tuple[int, bool]:
    """Return the time up to which the sorted times `lost` are the table's oldest.

    Also says whether so many were deleted right after it that only whole files can be told apart.
    """
    left_behind = np.searchsorted(staying, lost, "right")
    best = int(np.argmax(np.searchsorted(lost, lost, "right") - left_behind / _STRAGGLERS))
    count = int(np.count_nonzero(left_behind == 0))
    if _are_stragglers(int(left_behind[best]), int(lost[0]), int(lost[best]), lost, staying):
        count = int(np.searchsorted(lost, lost[best], "right"))
    if not count:
        return BEGINNING, False
    last, later = int(lost[count - 1]), lost[count:]
    if not len(later):
        return last, False

    # Rows that are deleted here and there may happen to include the first few.
    staying = staying[staying > last]
    soon = np.sort(np.concatenate([later[:_NEXT_ROWS], staying[:_NEXT_ROWS]]))[:_NEXT_ROWS][-1]
    soon_share, overall_share = (_lost_share(later, staying, end) for end in (soon, later[-1]))
    if max(soon_share, overall_share) ** count > _COINCIDENCE:
        return BEGINNING, False
    return last, soon_share > _STRAGGLERS


def _are_stragglers(
    count: int, first: int, last: int, lost: np.ndarray, staying: np.ndarray
) -> bool:
    """Say whether the first `count` rows that stay are few, beside the lost and beside the next."""
    if not 0 < count < len(staying) or count > _STRAGGLERS * np.searchsorted(lost, last, "right"):
        return False
    as_long_again = 2 * int(staying[count]) - first
    return count <= _STRAGGLERS * (int(np.searchsorted(staying, as_long_again)) - count)


def _lost_share(lost: np.ndarray, staying: np.ndarray, end: int) -> float:
    gone, kept = (int(np.searchsorted(times, end, "right")) for times in (lost, staying))
    return gone / (gone + kept)
