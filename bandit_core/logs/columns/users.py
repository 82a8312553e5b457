"""Redacting user ids from the stored text of rejected records."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from bandit_core.logs.values.typed import as_text

_WITHHELD = "(withheld, since it may hold a user's id)"


def without_ids(
    text: Callable[[np.ndarray], list[str]], cells: pa.Array, malformed: np.ndarray
) -> Callable[[np.ndarray], list[str]]:
    """Wrap `Records.text` so that it redacts each record's user id, or withholds the record."""

    def blanked(record: str, user: bytes | None) -> str:
        if not (user_id := (user or b"").decode(errors="replace").strip()):
            return record
        record, found = re.subn(rf"(?<![\w.]){re.escape(user_id)}(?![\w.])", "(user)", record)
        return record if found else _WITHHELD

    def quote(rows: np.ndarray) -> list[str]:
        users = as_text(cells.take(rows)).cast(pa.large_binary()).to_pylist()
        return [
            _WITHHELD if unparsed else blanked(record, user)
            for record, user, unparsed in zip(text(rows), users, malformed[rows], strict=True)
        ]

    return quote
