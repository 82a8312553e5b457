"""Finding which rows of some sources are also in others, however they were split or ordered."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from bandit_core.events.order import BlockRef, overlapping
from bandit_core.events.store import Stored, Task
from bandit_core.logs.reconciliation.evidence import Level, Relation, levels_of, relation_of
from bandit_core.logs.reconciliation.fingerprints import Fingerprints, among, paired
from bandit_core.logs.reconciliation.versions import CountedStore, Rows, RowSet

_ROWS_AT_ONCE = 4_000_000  # Of sources that are looked for together. Each takes 300 bytes or so.


class Search(NamedTuple):
    """Look for the rows of `keys` in `others`."""

    keys: Sequence[str]
    others: Sequence[str]
    gone: bool  # Whether `keys` have left the log.
    at_any_time: bool = False  # Whether a row may have come back with another time, under its id.
    certain: bool = False  # Whether every match counts, since both sides are of one table.


@dataclass
class Overlap:
    """What the others have of one source. Unless they hold the same events, no row is `found`."""

    relation: Relation = Relation.DIFFERENT
    found: Rows = field(default_factory=dict)
    count: int = 0  # Of the rows that are the same events.
    matched: int = 0  # The rows that have a partner, whether or not that proves anything.
    altered: int = 0  # Those whose partner has another reward.
    missed: int = 0  # The rows that have no partner, though a row of their tick is left over.
    in_span: int = 0  # Its rows from the first that has a partner to the last.
    holders: dict[str, int] = field(default_factory=dict)  # How many each of the others has.


class _Part(NamedTuple):
    """A search of a size that one task can hold."""

    refs: list[BlockRef]
    other_refs: list[BlockRef]
    gone: bool
    certain: bool


def overlaps(store: CountedStore, searches: Sequence[Search]) -> dict[str, Overlap]:
    """Return the overlap of each source that is looked for. Each is in one search at most."""
    blocks = store.blocks_of({key for search in searches for key in (*search.keys, *search.others)})
    parts = [part for search in searches for part in _parts_of(search, blocks)]
    count = min(store.parallelism, len(parts))
    tasks = [
        Task([ref for part in own for ref in part.refs + part.other_refs], partial(_search, own))
        for own in (parts[task::count] for task in range(count))
    ]
    found = {key: Overlap() for search in searches for key in search.keys}
    for result in store.run(tasks):
        found |= result
    return found


def _parts_of(search: Search, blocks: dict[str, list[BlockRef]]) -> Iterator[_Part]:
    all_others = [ref for key in search.others for ref in blocks[key]]
    batches: list[list[BlockRef]] = [[]]
    size = 0
    for refs in sorted(blocks[key] for key in search.keys):
        if size > _ROWS_AT_ONCE:
            batches.append([])
            size = 0
        batches[-1] += refs
        size += sum(ref.events for ref in refs)
    for refs in filter(None, batches):
        others = all_others
        if not search.at_any_time:
            others = overlapping(all_others, *_span_of(refs))
            if others and not search.gone:  # Of a source that stays, only the matches matter.
                refs = overlapping(refs, *_span_of(others))
        if refs and others:
            yield _Part(refs, others, search.gone, search.certain)


def _span_of(refs: list[BlockRef]) -> tuple[int, int]:
    return min(ref.first_time for ref in refs), max(ref.last_time for ref in refs) + 1


def _search(parts: list[_Part], stored: Stored) -> dict[str, Overlap]:
    found: dict[str, Overlap] = {}
    for part in parts:
        rows = _loaded(islice(stored, len(part.refs)), None)
        others = _loaded(islice(stored, len(part.other_refs)), rows)
        if others.count:
            found |= _Comparison(part, rows, others).by_source()
    return found


def _loaded(stored: Stored, near: Fingerprints | None) -> Fingerprints:
    """Fingerprint blocks, and note each row's. Rows that cannot match one of `near` are skipped."""
    many = []
    ids = np.sort(near["id"][near["id"] != 0]) if near else None
    first, last = (near["time"].min(), near["time"].max()) if near else (0, 0)
    for place, (_, block) in enumerate(stored):
        rows = Fingerprints.of(block)
        rows["block"] = np.full(rows.count, place, np.int32)
        if ids is not None:
            in_span = (first <= rows["time"]) & (rows["time"] <= last)
            rows = rows.take(in_span | among(rows["id"], ids))
        many.append(rows)
    return Fingerprints.joined(many)


class _Comparison:
    """The rows of some sources beside those of the others, each of which is one row's partner."""

    def __init__(self, part: _Part, rows: Fingerprints, others: Fingerprints) -> None:
        self._part, self._rows = part, rows
        self._others = others.take(np.argsort(others["time"], kind="stable"))
        self._by_id = np.argsort(self._others["id"], kind="stable")
        self._ordered_ids = self._others["id"][self._by_id]
        self._partner = np.full(rows.count, -1)
        self._altered = np.zeros(rows.count, np.bool_)
        self._free = np.ones(others.count, np.bool_)
        self._starts = np.searchsorted(rows["block"], np.arange(len(part.refs) + 1))

    def by_source(self) -> dict[str, Overlap]:
        """Judge the sources together, since a small one proves little. Failing that, one by one."""
        blocks: dict[str, list[int]] = {}
        for place, ref in enumerate(self._part.refs):
            blocks.setdefault(ref.source, []).append(place)
        spans = {
            key: np.arange(self._starts[own[0]], self._starts[own[-1] + 1])
            for key, own in blocks.items()
        }
        whole = self._compare(np.arange(self._rows.count))
        relations = dict.fromkeys(spans, whole)
        if len(spans) > 1 and not self._part.certain:
            doubted = [
                key
                for key, span in spans.items()
                if whole is not Relation.SAME or (self._partner[span] < 0).any()
            ]
            for key in doubted:
                self._unpair(spans[key])
            relations |= self._compare_apart({key: spans[key] for key in doubted})
        return {key: self._overlap(spans[key], blocks[key], relations[key]) for key in spans}

    def _compare_apart(self, spans: dict[str, np.ndarray]) -> dict[str, Relation]:
        relations = {key: self._compare(span) for key, span in spans.items()}
        unknown = [key for key in spans if relations[key] is Relation.UNKNOWN]
        if 1 < len(unknown) < len(spans):
            together = np.concatenate([spans[key] for key in unknown])
            self._unpair(together)
            if self._compare(together) is Relation.SAME:
                relations |= dict.fromkeys(unknown, Relation.SAME)
        return relations

    def _compare(self, span: np.ndarray) -> Relation:
        """Judge some rows against the others that are still free, and pair them if they match."""
        rows = self._rows.take(span)
        near = self._near(rows)
        if not len(near):
            return Relation.DIFFERENT
        relation, level = relation_of(rows, self._others.take(near), self._part.gone)
        if self._part.certain:
            relation, level = Relation.SAME, levels_of(rows, self._others.take(near))[-1]
        if relation is not Relation.DIFFERENT:
            self._pair(span, near, level)
        return relation

    def _near(self, rows: Fingerprints) -> np.ndarray:
        """Return the free others that lie in the span of `rows`, or have one of their ids."""
        times, ids = self._others["time"], rows["id"][rows["id"] != 0]
        first = np.searchsorted(times, rows["time"].min())
        near = np.arange(first, np.searchsorted(times, rows["time"].max(), "right"))
        if len(ids):
            known = ids[among(ids, self._ordered_ids)]
            near = np.union1d(near, self._by_id[np.searchsorted(self._ordered_ids, known)])
        return near[self._free[near]]

    def _pair(self, span: np.ndarray, near: np.ndarray, level: Level) -> None:
        """Rows that agree in more go first, so that the right ones of a crowded tick are paired."""
        exact = ("time", "id", "arm", "user", "context", "reward")
        for parts in (exact, (*level.parts, "reward"), level.parts):
            span, near = span[self._partner[span] < 0], near[self._free[near]]
            own, other = paired(
                self._rows.take(span).key(parts), self._others.take(near).key(parts)
            )
            self._partner[span[own]], self._free[near[other]] = near[other], False
            self._altered[span[own]] = "reward" not in parts

    def _unpair(self, span: np.ndarray) -> None:
        partners = self._partner[span]
        self._free[partners[partners >= 0]] = True
        self._partner[span], self._altered[span] = -1, False

    def _overlap(self, span: np.ndarray, places: list[int], relation: Relation) -> Overlap:
        has_partner = self._partner[span] >= 0
        if not has_partner.any():
            return Overlap()
        holders: Counter[str] = Counter()
        blocks = self._others["block"][self._partner[span[has_partner]]]
        for place, count in zip(*np.unique(blocks, return_counts=True), strict=True):
            holders[self._part.other_refs[place].source] += int(count)
        if relation is not Relation.SAME:
            return Overlap(relation, matched=holders.total(), holders=dict(holders))
        found = {}
        for place in places:
            flags = self._partner[self._starts[place] : self._starts[place + 1]] >= 0
            found[str(self._part.refs[place].number)] = RowSet.of(flags)
        time, missed = self._rows["time"][span], 0
        if not has_partner.all():
            left_over = self._others["time"][self._near(self._rows.take(span))]
            missed = len(paired(time[~has_partner], left_over)[0])
        in_span = (time[has_partner].min() <= time) & (time <= time[has_partner].max())
        return Overlap(
            relation,
            found,
            count=holders.total(),
            matched=holders.total(),
            altered=int(self._altered[span].sum()),
            missed=missed,
            in_span=int(in_span.sum()),
            holders=dict(holders),
        )
