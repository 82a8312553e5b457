"""Experts' advice, logged in columns: an arm, or probabilities as a list or by arm."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bandit_core.base.errors import InputError
from bandit_core.base.jit import leaf
from bandit_core.logs import reject_reasons
from bandit_core.logs.limits import MAX_ADVICE
from bandit_core.logs.values import objects
from bandit_core.logs.values.cells import read_lists
from bandit_core.logs.values.numbers import read_numbers
from bandit_core.logs.values.typed import is_list, is_text


class Advice(NamedTuple):
    """One column. Record i advises `arms[i]`, or else `shares[starts[i]:starts[i + 1]]`.

    Those are in the order of the pool, unless `named` gives the arm of each.
    """

    arms: pa.Array
    named: pa.Array
    starts: np.ndarray
    shares: np.ndarray


def read_advice(cells: pa.Array) -> Advice:
    """Parse a column whose cells are an arm, a list of probabilities, or a map of them by arm."""
    no_arms = pa.nulls(len(cells), pa.string())
    keyed = np.full(len(cells), objects.is_keyed(cells.type)) | objects.matching(
        cells, objects.OBJECT
    )
    if is_text(cells.type):
        text = cells.cast(pa.large_binary())
        lists = pc.if_else(pc.starts_with(text, "["), text, None)
    else:
        lists = cells if is_list(cells.type) and not keyed.any() else no_arms
    arms = no_arms if pa.types.is_nested(cells.type) else cells
    starts, items = read_lists(lists)
    shares = np.array(read_numbers(items, ".")[0])
    if not keyed.any():
        return Advice(arms, no_arms[:0], starts, shares)
    places, values = objects.parsed(cells, keyed)
    entries = [
        list(values[place].items())
        if isinstance(values[place], dict)
        else [(None, s) for s in shares[start:end]]
        for place, start, end in zip(places, starts[:-1], starts[1:], strict=True)
    ]
    starts, named = objects.as_lists([[name for name, _ in found] for found in entries])
    items = objects.as_lists([[share for _, share in found] for found in entries])[1]
    return Advice(arms, named, starts, np.array(read_numbers(items, ".")[0]))


@leaf
def _fill_dense(
    advised: np.ndarray,
    named: np.ndarray,
    starts: np.ndarray,
    shares: np.ndarray,
    pool: np.ndarray,
    pool_starts: np.ndarray,
    listed: np.ndarray,
    out: np.ndarray,
    reason: np.ndarray,
) -> None:
    """Write one column's advice to `out[record, place in the sorted pool]`, or reject it."""
    for i in range(len(pool)):
        if reason[i]:
            continue
        members = listed[pool_starts[pool[i]] : pool_starts[pool[i] + 1]]
        given = shares[starts[i] : starts[i + 1]]
        by_name = len(given) > 0 and len(named) > 0 and named[starts[i]] >= 0
        if len(given) and not by_name and len(given) != len(members):
            reason[i] = reject_reasons.ADVICE
            continue
        total, valid = 0.0, True
        for j in range(len(members)):
            share = 0.0
            if by_name:
                for k in range(len(given)):
                    if named[starts[i] + k] == members[j]:
                        share += given[k]
            elif len(given):
                share = given[j]
            elif members[j] == advised[i]:
                share = 1.0
            total, valid = total + share, valid and share >= 0
            if share > 0:
                rank = 0
                for other in members:
                    rank += other < members[j]
                out[i, rank] = share
        if not (valid and abs(total - 1) <= 0.02):
            reason[i] = reject_reasons.ADVICE


def dense_advice(
    columns: list[Advice],
    advised: list[np.ndarray],
    pool: np.ndarray,
    pool_starts: np.ndarray,
    listed: np.ndarray,
    reason: np.ndarray,
) -> np.ndarray:
    """Return the advice as an array of (record, place in the sorted pool, column).

    Invalid advice is flagged in `reason`. `advised` has each column's `arms` and `named` in turn,
    and `listed` the pools' arms, all as indices into the sorted arm ids.
    """
    largest = int(np.diff(pool_starts)[pool[reason == reject_reasons.NONE]].max(initial=0))
    if largest * len(columns) > MAX_ADVICE:
        raise InputError(f"pool size × columns of advice is more than {MAX_ADVICE:,}.")
    out = np.zeros((len(pool), largest, len(columns)), np.float32)
    pool = pool.astype(np.int64)
    for c, column in enumerate(columns):
        arms, named = advised[2 * c : 2 * c + 2]
        _fill_dense(
            arms,
            named,
            column.starts,
            column.shares,
            pool,
            pool_starts,
            listed,
            out[:, :, c],
            reason,
        )
    return out
