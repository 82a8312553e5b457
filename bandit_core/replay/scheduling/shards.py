"""The approximate schedule: shards replay slices of time at once, and merge what they learn."""

from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import pairwise

from bandit_core.events.order import END, BlockRef, overlapping
from bandit_core.events.store import Store, Task
from bandit_core.replay import saved
from bandit_core.replay.partition import Partition, replay_span
from bandit_core.replay.saved import Saved
from bandit_core.replay.scheduling.position import Position, Steps, join_lanes
from bandit_core.settings import ReplaySettings, microseconds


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
            shares = [segments[0] for segments, _ in results[i * width : (i + 1) * width]]
            if windows := join_lanes(shares):
                lanes = [lane for segment in shares for lane in segment.partition.lanes]
                merged.absorb(base, replace(shares[0].partition, lanes=lanes))
            yield from windows
        refs = overlapping(refs, borders[-1], END)
        starts = [ref.first_time for ref in refs] + [following for _, following in results[-1:]]
        now = min((time for time in starts if time >= borders[-1]), default=END)
    yield from positions_by(END)
