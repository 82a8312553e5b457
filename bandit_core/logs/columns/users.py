"""Users' ids: keeping them out of what is stored."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from bandit_core.logs.values.typed import as_text

_WITHHELD = "(withheld, since it may hold a user's id)"


def without_ids(
    text: Callable[[np.ndarray], list[str]], cells: pa.Array, broken: np.ndarray
) -> Callable[[np.ndarray], list[str]]:
    """Wrap what quotes rejected records, so that no record is stored with its user's id."""

    def blanked(record: str, user: bytes | None) -> str:
        if not (spelled := (user or b"").decode(errors="replace").strip()):
            return record
        record, found = re.subn(rf"(?<![\w.]){re.escape(spelled)}(?![\w.])", "(user)", record)
        return record if found else _WITHHELD

    def quote(rows: np.ndarray) -> list[str]:
        users = as_text(cells.take(rows)).cast(pa.large_binary()).to_pylist()
        return [
            _WITHHELD if unparsed else blanked(record, user)
            for record, user, unparsed in zip(text(rows), users, broken[rows], strict=True)
        ]

    return quote
