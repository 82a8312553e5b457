"""Finding the sources whose rows are, in order, the first rows of another.

That is how a copy, a renamed file and a file that has grown look. It takes one pass, and holds
however coarse the times are.
"""

from collections import defaultdict
from collections.abc import Collection
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bandit_core.events.store import Stored, Task
from bandit_core.logs.reconciliation.evidence import BITS_TO_HIDE
from bandit_core.logs.reconciliation.fingerprints import PARTS, Fingerprints, scrambled
from bandit_core.logs.reconciliation.versions import CountedStore, Versions

_Prefix = tuple[int, int]
"""A number of rows, and a hash of them in their order."""


class Continuations(NamedTuple):
    """The sources that start with all rows of one, and whether chance could hardly give that."""

    keys: list[str]
    is_telling: bool


def continuations(
    store: CountedStore, versions: Versions, shorter: Collection[str], longer: Collection[str]
) -> dict[str, Continuations]:
    """Return, for each of `shorter` that has any, those of `longer` that continue or equal it."""
    groups: defaultdict[tuple[str, int], list[str]] = defaultdict(list)
    stats = {key: versions[key].counted_stats() for key in sorted({*shorter, *longer})}
    for key, own in stats.items():
        if own.rows:
            groups[own.holds, own.first_time].append(key)
    lengths: dict[str, np.ndarray] = {}
    for keys in groups.values():
        wanted = np.unique([stats[key].rows for key in keys if key in shorter])
        if len(keys) > 1 and len(wanted) and any(key in longer for key in keys):
            lengths |= dict.fromkeys(keys, wanted)

    blocks = list(store.blocks_of(lengths).values())
    count = min(store.parallelism, len(blocks))
    shares = [[ref for refs in blocks[task::count] for ref in refs] for task in range(count)]
    results = store.run([Task(refs, partial(_hash_prefixes, lengths)) for refs in shares])
    hashed = {key: found for result in results for key, found in result.items()}

    holders: defaultdict[_Prefix, list[str]] = defaultdict(list)
    for key, (prefixes, _) in sorted(hashed.items()):
        for prefix in prefixes if key in longer else ():
            holders[prefix].append(key)
    return {
        key: Continuations(holders[prefixes[-1]], is_telling)
        for key, (prefixes, is_telling) in hashed.items()
        if key in shorter and holders[prefixes[-1]] not in ([], [key])
    }


def _hash_prefixes(
    lengths: dict[str, np.ndarray], stored: Stored
) -> dict[str, tuple[list[_Prefix], bool]]:
    found = {}
    for key, blocks in groupby(stored, lambda pair: pair[0].source):
        prefixes: list[_Prefix] = []
        seen, total, bits = 0, np.uint64(0), 0.0
        for _, block in blocks:
            rows = Fingerprints.of(block)
            hashes = rows.key(PARTS)
            places = np.arange(seen + 1, seen + rows.count + 1, dtype=np.uint64)
            chain = scrambled(hashes + scrambled(places)).cumsum() + total
            ends = lengths[key][(lengths[key] > seen) & (lengths[key] <= seen + rows.count)]
            prefixes += zip(ends.tolist(), chain[ends - seen - 1].tolist(), strict=True)
            seen, total = seen + rows.count, chain[-1]
            if bits < BITS_TO_HIDE:
                bits += BITS_TO_HIDE if rows.are_precise() else _bits_in(hashes, rows["time"])
        found[key] = prefixes, bits >= BITS_TO_HIDE
    return found


def _bits_in(hashes: np.ndarray, time: np.ndarray) -> float:
    """Return about -log2 of the chance that unrelated rows would repeat and change as these do."""
    changes = np.flatnonzero(hashes[1:] != hashes[:-1]) + 1
    runs = np.diff(changes, prepend=0)
    return float(np.log2(1 + runs).sum() + 2 * np.count_nonzero(np.diff(time)))
