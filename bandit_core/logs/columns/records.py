"""What the parser of any format gives: records, their pools, and what it could not read."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from bandit_core.events.block import NUMBER_OF
from bandit_core.logs import reject_reasons
from bandit_core.logs.columns.advice import Advice

_LARGEST = float(np.finfo(np.float32).max)


class Pools(NamedTuple):
    """Pool p is `arms[starts[p]:starts[p + 1]]`, in the log's order. Record i has pool `of[i]`."""

    of: np.ndarray
    starts: np.ndarray
    arms: pa.Array
    features: np.ndarray | None = None
    fields: Mapping[str, np.ndarray] | None = MappingProxyType({})  # None if passed over.


@dataclass
class Records:
    """What a parser made of some records. What it could not read is NaN, `NO_TIME` or null.

    `columns` are those of a `Block`, without `pool` and `arm`. `text` gives records by position.
    """

    line: np.ndarray
    fault: np.ndarray
    arm: pa.Array
    pools: Pools | None
    columns: dict[str, np.ndarray]
    text: Callable[[np.ndarray], list[str]] = field(repr=False)
    advice: list[Advice] = field(default_factory=list)
    empty_columns: list[str] = field(default_factory=list)
    clues: dict[str, Any] = field(default_factory=dict)  # See `clues`.
    unpaid: np.ndarray | None = None  # Marks the rewards that are empty, and not just unreadable.

    def flag(self, where: np.ndarray, fault: int) -> None:
        """Mark records as unusable. The first fault found is the one reported."""
        if where.any():
            self.fault[where & (self.fault == reject_reasons.NONE)] = fault


class Rejected(NamedTuple):
    line: np.ndarray
    fault: np.ndarray
    text: list[str]
    lost_records: int = 0  # Beyond those listed.
    lost_bytes: int = 0  # Of the file as stored, where their records are unknown.

    @classmethod
    def damage(cls, line: int, cause: object, records: int = 1, size: int = 0) -> "Rejected":
        """Stand for a part of a file that cannot be read, from `line` on."""
        return cls(
            np.array([line]), np.array([reject_reasons.DAMAGED]), [str(cause)], records - 1, size
        )


def narrowed(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name: values.clip(-_LARGEST, _LARGEST).astype(np.float32)
        if name.startswith(("numbers", NUMBER_OF)) and values.dtype != np.uint8
        else values
        for name, values in columns.items()
    }


class Layout(NamedTuple):
    """`mapping` holds the `[log]` settings that would give this reading; `unused` other columns."""

    format: str
    mapping: dict[str, Any]
    unused: list[str]


Parsed = tuple[Layout, Iterator[Records | Rejected]]
