"""How partitions are laid over time: in one line, or as shards that sync. See also `time_split`."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from bandit_core.events.order import BEGINNING, END, BlockRef, overlapping
from bandit_core.events.store import BlobStore, Store, Stored, Task
from bandit_core.replay import saved
from bandit_core.replay.partition import Leg, Partition, Window, replay_span
from bandit_core.replay.saved import Saved
from bandit_core.settings import ReplaySettings, microseconds


@dataclass
class Position:
    """The state after all events before `time`.

    Shards start from `base`, the state at the sync at `synced_at`; `merged` has the increments of
    the shards that have finished since.
    """

    time: int
    merged: Saved
    base: Saved | None = None
    synced_at: int = BEGINNING


Steps = Iterator[Window | Position]
"""Windows in time order, with the position at each stop."""


def in_sequence(
    store: Store, refs: list[BlockRef], at: Position, settings: ReplaySettings, stops: list[int]
) -> Steps:
    """Run the exact sequential algorithm: one task per share of the lanes."""
    shares = at.merged.divide(store.parallelism)
    work = partial(_replay_share, saved.INLINE_BYTES // len(shares), settings, at.time, stops)
    tasks = [Task(refs, partial(work, share), share.blobs) for share in shares]
    for legs in zip(*store.run(tasks), strict=True):
        yield from _side_by_side(legs)
        yield Position(legs[0].until, Saved.joined([leg.partition for leg in legs]))


def _replay_share(
    room: int,
    settings: ReplaySettings,
    start: int,
    stops: list[int],
    share: Saved,
    stored: Stored,
    blob_store: BlobStore,
) -> list[Leg]:
    partition = share.open(blob_store)
    keep = partial(Saved.within, room, partition, settings=settings, blob_store=blob_store)
    return replay_span(partition, settings, start, stops, stored, keep)[0]


def in_shards(
    store: Store, refs: list[BlockRef], at: Position, settings: ReplaySettings, stops: list[int]
) -> Steps:
    """Give each shard an equal slice of every sync interval, and merge them in time order.

    Slices of time make a shard's share a run of whole blocks, and the same however events arrive.
    """
    sync, stops = microseconds(settings.sync), list(stops)
    merged, synced_at = at.merged.open(store.blob_store), at.synced_at
    at_sync = at.base.open(store.blob_store) if at.base else None

    def synced(interval: int) -> Partition:
        nonlocal at_sync, synced_at
        if at_sync is None or synced_at != interval:
            for lane in merged.lanes:
                lane.deliver(interval)
            at_sync, synced_at = deepcopy(merged), interval
        return at_sync

    def positions_by(time: int) -> Steps:
        while stops and stops[0] <= time:
            stop = stops.pop(0)
            bases = [synced(stop - stop % sync)] if stop != END and stop % sync else []
            first, *others = (
                Saved.within(saved.INLINE_BYTES, partition, stop, settings, store.blob_store)
                for partition in (merged, *bases)
            )
            yield Position(stop, first, others[0], synced_at) if others else Position(stop, first)

    now = max(at.time, refs[0].first_time) if refs else END
    while now < END:
        interval = now - now % sync
        yield from positions_by(interval)
        base = synced(interval)
        borders = [interval + sync * i // settings.shards for i in range(settings.shards + 1)]
        slices = [
            (start, end, found)
            for start, end in pairwise(borders)
            if end > now and (found := overlapping(refs, start, end))
        ]
        width = min(max(store.parallelism // max(len(slices), 1), 1), len(merged.lanes))
        tasks = [
            Task(found, partial(replay_span, share, settings, start, [end]))
            for start, end, found in slices
            for share in base.fork().divide(width)
        ]
        results = store.run(tasks)
        for i, (start, _, _) in enumerate(slices):
            yield from positions_by(start)
            shares = [legs[0] for legs, _ in results[i * width : (i + 1) * width]]
            if windows := _side_by_side(shares):
                lanes = [lane for leg in shares for lane in leg.partition.lanes]
                merged.absorb(base, replace(shares[0].partition, lanes=lanes))
            yield from windows
        refs = overlapping(refs, borders[-1], END)
        starts = [ref.first_time for ref in refs] + [following for _, following in results[-1:]]
        now = min((time for time in starts if time >= borders[-1]), default=END)
    yield from positions_by(END)


def _side_by_side(legs: Sequence[Leg]) -> list[Window]:
    """Join the windows of shares of the lanes."""
    return [
        parts[0]._replace(
            sums=np.concatenate([part.sums for part in parts]),
            favourites=[found for part in parts for found in part.favourites],
        )
        for parts in zip(*(leg.windows for leg in legs), strict=True)
    ]
