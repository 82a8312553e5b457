"""Hashes of what identifies each row of a log, by which the rows of two sources are compared."""

import zlib
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from bandit_core.events.block import CODE_OF, NUMBER_OF, Block

PARTS = ("time", "id", "arm", "user", "context", "reward")
_CONTEXT = ("memberships", "numbers", "categories", NUMBER_OF, CODE_OF)


class Fingerprints(dict[str, np.ndarray]):
    """64 bits for each row and each of `PARTS`, which are 0 where a row lacks that part.

    The time is not hashed, so it keeps its order. Callers may add arrays of their own.
    """

    @classmethod
    def of(cls, block: Block) -> Self:
        columns, absent = block.columns, np.zeros(len(block), np.uint64)
        arm = absent  # A row that is only a reward has none.
        if block.arms:
            names = [zlib.crc32(name.encode()) + 1 for name in block.arms]
            arm = np.array(names, np.uint64).take(block.logged())
        return cls(
            time=block.time.view(np.uint64),
            id=columns.get("id", absent),
            arm=arm,
            user=columns.get("user", absent),
            context=_context_hash(block),
            reward=_bits(columns["paid"] if "paid" in columns else columns["reward"]),
        )

    @classmethod
    def joined(cls, many: Sequence["Fingerprints"]) -> Self:
        return cls({name: np.concatenate([one[name] for one in many]) for name in many[0]})

    @property
    def count(self) -> int:
        return len(self["time"])

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)({name: values[rows] for name, values in self.items()})

    def key(self, parts: Iterable[str]) -> np.ndarray:
        """Return one hash of `parts` for each row."""
        key = np.zeros(self.count, np.uint64)
        for part in parts:
            key = scrambled(key + self[part])
        return key

    def are_precise(self) -> bool:
        """Say whether even one row is unlikely to equal an unrelated one."""
        return bool(self["id"].any() or self["user"].any() or (self["time"] % 1_000_000).any())


def scrambled(values: np.ndarray) -> np.ndarray:
    """Mix the bits of each value, one to one. Zero stays zero."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def paired(keys: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair equal keys one to one, the first with the first. Returns each pair's two positions."""
    order, other_order = np.argsort(keys, kind="stable"), np.argsort(others, kind="stable")
    keys, others = keys[order], others[other_order]
    occurrence = np.arange(len(keys)) - np.searchsorted(keys, keys)
    partner = np.searchsorted(others, keys) + occurrence
    found = partner < len(others)
    found[found] = others[partner[found]] == keys[found]
    return order[found], other_order[partner[found]]


def among(keys: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Mark the keys that occur in a sorted array."""
    if not len(ordered):
        return np.zeros(len(keys), np.bool_)
    return ordered.take(np.searchsorted(ordered, keys), mode="clip") == keys


def _bits(values: np.ndarray) -> np.ndarray:
    """Numbers count in single precision, on which all file formats agree. A gap gives 0."""
    if values.dtype == np.uint64:
        return values
    with np.errstate(over="ignore"):
        single = values.astype(np.float32) + np.float32(0)  # The sum is never -0.0.
    return np.where(np.isnan(single), np.uint64(0), single.view(np.uint32) + np.uint64(1))


def _context_hash(block: Block) -> np.ndarray:
    total = np.zeros(len(block), np.uint64)
    for name, values in block.columns.items():
        if name.startswith(_CONTEXT) and values.size:
            bits = _bits(values.reshape(len(block), -1))
            salts = np.arange(bits.shape[1], dtype=np.uint64) + np.uint64(zlib.crc32(name.encode()))
            total += bits @ (scrambled(salts) | np.uint64(1))
    return total
