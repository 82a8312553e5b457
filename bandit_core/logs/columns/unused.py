"""Columns that no setting uses, but whose names suggest users, counts or positions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from bandit_core.logs.columns.mapping import Mapping, plain
from bandit_core.logs.values.cells import read_codes
from bandit_core.logs.values.numbers import read_numbers
from bandit_core.settings import LogSettings

SUSPECT_NAMES = {
    "user": "user_id user uid user_hash customer_id visitor_id member_id account_id client_id "
    "device_id cookie_id distinct_id anonymous_id session_id",
    "count": "impressions impression_count n_impressions num_impressions total_impressions imps "
    "exposures displays shows trials views view_count n_views num_views page_views count n",
    "position": "position pos slot rank slot_index position_index item_position display_position",
}
"""A column of such a name is looked at if no setting uses it."""


SAMPLE = 48


def suspects(unused: Sequence[str], mapping: Mapping, settings: LogSettings) -> dict[str, str]:
    """Return the column to look at for each kind of clue."""
    found = {}
    for kind, usual in SUSPECT_NAMES.items():
        # A user is no less one for being part of the context.
        names = [*unused, *mapping.context] if kind == "user" else unused
        fitting = [
            name for wanted in usual.split() for name in names if plain(name) == plain(wanted)
        ]
        if fitting and settings.holds == "events" and not getattr(settings, kind, None):
            found[kind] = fitting[0]
    return found


def of_column(kind: str, name: str, cells: pa.Array, reward: np.ndarray) -> dict[str, Any]:
    if kind == "count":
        counts = read_numbers(cells, ".")[0]
        unfit = (counts % 1 > 0) | (counts < 0) | ((counts == 0) & (reward > 0))
        tallies = {"rows": counts >= 0, "several": counts > 1, "unfit": unfit, "totals": reward > 1}
        return {"column": name} | {key: int(marks.sum()) for key, marks in tallies.items()}
    codes = read_codes(cells)
    distinct, counts = np.unique(codes[codes != 0], return_counts=True)
    # The lowest hashes are the same in every file, so they show repeats between files too.
    lowest = list(zip(distinct[:SAMPLE].tolist(), counts[:SAMPLE].tolist(), strict=True))
    rows = int(counts.sum())
    return {"column": name, "rows": rows, "repeats": rows - len(distinct), "lowest": lowest}
