"""The texts of categories, which a block's columns hold only as hashes."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bandit_core.base.jit import leaf

MAX_TEXT_BYTES = 1000


class Texts(NamedTuple):
    """A dictionary of categories. The text of `codes[i]` is `data[starts[i]:starts[i + 1]]`."""

    codes: np.ndarray
    starts: np.ndarray
    data: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray, cells: pa.Array) -> Self:
        """Pair each code with a cell of text, cut to `MAX_TEXT_BYTES`."""
        if not len(codes):
            return cls(codes, np.zeros(1, np.int64), np.empty(0, np.uint8))
        cut = cells.cast(pa.large_binary())
        if cut.offset or pc.max(pc.binary_length(cut)).as_py() > MAX_TEXT_BYTES:
            cut = pc.binary_slice(cut, 0, MAX_TEXT_BYTES)
        _, offsets, data = cut.buffers()
        starts = np.frombuffer(offsets, np.int64, len(cut) + 1)
        return cls(codes, starts, np.frombuffer(data, np.uint8, starts[-1]))

    def cells(self) -> pa.Array:
        """Return the texts, as the log spelled them."""
        buffers = [None, pa.py_buffer(self.starts), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.large_binary(), len(self.codes), buffers)

    def as_dict(self) -> dict[int, str]:
        """Return the text of each code, in one form for all spellings that share the code."""
        texts = (cell.strip().decode(errors="replace") for cell in self.cells().to_pylist())
        composed = (unicodedata.normalize("NFC", text) for text in texts)
        return dict(zip(self.codes.tolist(), composed, strict=True))


def used_by(columns: Iterable[np.ndarray], dictionaries: Sequence[Texts]) -> Texts:
    """Merge `dictionaries` into one, which has only the codes that occur in `columns`."""
    none = np.empty(0, np.uint64)
    if not dictionaries:
        return Texts.of(none, pa.nulls(0))
    flat = (column.ravel() for column in columns)
    used = np.concatenate([none, *(codes[first_rows(codes)] for codes in flat)])
    codes = np.concatenate([texts.codes for texts in dictionaries])
    # Behind the used codes, only the unused ones occur for the first time.
    firsts = first_rows(np.concatenate([used, codes])) - len(used)
    is_kept = np.zeros(len(codes), np.bool_)
    is_kept[first_rows(codes)] = True
    is_kept[firsts[firsts >= 0]] = False
    rows = np.flatnonzero(is_kept)
    cells = pa.concat_arrays([texts.cells() for texts in dictionaries])
    return Texts.of(codes[rows], cells.take(rows))


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Return the row at which each code first occurs. The code 0, a gap, is left out."""
    rows = np.empty(len(codes), np.int64)
    for size in (1 << 10, 2 << len(codes).bit_length()):  # Most columns fit in the small table.
        count = _find_first_rows(np.ascontiguousarray(codes), np.zeros(size, np.uint64), rows)
        if count >= 0:
            break
    return rows[:count]


@leaf
def _find_first_rows(codes: np.ndarray, seen: np.ndarray, rows: np.ndarray) -> int:
    """Fill in `rows` and return their number, or -1 if the hash set `seen` gets over half full."""
    count, last = 0, np.uint64(len(seen) - 1)
    for i in range(len(codes)):
        code = codes[i]
        at = code & last
        if seen[at] == code or code == 0:
            continue
        while seen[at] and seen[at] != code:
            at = (at + np.uint64(1)) & last
        if not seen[at]:
            if 2 * count >= len(seen):
                return -1
            seen[at], rows[count] = code, i
            count += 1
    return count
