"""Reading a Delta table's data file: column mapping, partition values and deletion vectors."""

import zlib
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bandit_core.logs.values.typed import is_variant

_STORED_NAME = b"delta.columnMapping.physicalName"


class View(NamedTuple):
    """How a table sees a file, which may have other column names, gaps, or deleted rows."""

    fields: pa.Schema  # The table's columns, but for those of `partition`.
    partition: dict[str, str]
    deleted: bytes = b""  # See `pack_rows`.

    def digest(self) -> int:
        """Return a number that changes if the same file would give other rows."""
        described = self.fields.to_string(False) + repr(sorted(self.partition.items()))
        return zlib.crc32(self.deleted, zlib.crc32(described.encode()))

    def kept(self, rows: int) -> np.ndarray:
        """Mark the rows that are not deleted."""
        bits = np.frombuffer(zlib.decompress(self.deleted) if self.deleted else b"", np.uint8)
        kept = np.ones(rows, bool)
        kept[np.flatnonzero(np.unpackbits(bits))] = False
        return kept


def pack_rows(deleted: np.ndarray) -> bytes:
    """Compress a mask of deleted rows."""
    return zlib.compress(np.packbits(deleted).tobytes().rstrip(b"\0")) if deleted.any() else b""


def stored_name(field: pa.Field, names: list[str]) -> str | None:
    """Return which of a file's `names` holds `field`. Delta's names ignore case."""
    wanted = (field.metadata or {}).get(_STORED_NAME, field.name.encode()).decode().lower()
    return next((name for name in names if name.lower() == wanted), None)


def conformed(columns: dict[str, pa.Array], fields: list[pa.Field], rows: int) -> list[pa.Array]:
    """Return a column for each of `fields`, with nested fields renamed as the table has them."""
    found = [(stored_name(field, list(columns)), field.type) for field in fields]
    return [
        pa.nulls(rows, kind) if name is None else _conformed(columns[name], kind)
        for name, kind in found
    ]


def _conformed(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_struct(cells.type) and pa.types.is_struct(kind) and not is_variant(cells.type):
        columns = dict(zip(cells.type.names, cells.flatten(), strict=True))
        inner = conformed(columns, list(kind), len(cells))
        return pa.StructArray.from_arrays(inner, kind.names, mask=cells.is_null())
    if hasattr(cells, "value_lengths") and _has_structs(kind):
        ends = np.cumsum([0, *cells.value_lengths().fill_null(0).to_pylist()], dtype=np.int32)
        items = _conformed(cells.flatten(), kind.value_type)
        return pa.ListArray.from_arrays(ends, items, mask=cells.is_null())
    if pa.types.is_timestamp(cells.type) and not cells.type.tz and getattr(kind, "tz", None):
        return cells.cast(pa.timestamp(cells.type.unit, "UTC"))
    return cells


def _has_structs(kind: pa.DataType) -> bool:
    return pa.types.is_list(kind) and (
        pa.types.is_struct(kind.value_type) or _has_structs(kind.value_type)
    )
