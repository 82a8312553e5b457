"""The plain schedule: each task takes some of the lanes through all of the events."""

from functools import partial

from bandit_core.events.order import BlockRef
from bandit_core.events.store import BlobStore, Store, Stored, Task
from bandit_core.replay import saved
from bandit_core.replay.partition import Segment, replay_span
from bandit_core.replay.saved import Saved
from bandit_core.replay.scheduling.position import Position, Steps, join_lanes
from bandit_core.settings import ReplaySettings


def in_sequence(
    store: Store, refs: list[BlockRef], at: Position, settings: ReplaySettings, stops: list[int]
) -> Steps:
    """Run the exact sequential algorithm: one task per share of the lanes."""
    shares = at.merged.divide(store.parallelism)
    work = partial(_replay_share, saved.INLINE_BYTES // len(shares), settings, at.time, stops)
    tasks = [Task(refs, partial(work, share), share.blobs) for share in shares]
    for segments in zip(*store.run(tasks), strict=True):
        yield from join_lanes(segments)
        yield Position(segments[0].until, Saved.joined([segment.partition for segment in segments]))


def _replay_share(
    room: int,
    settings: ReplaySettings,
    start: int,
    stops: list[int],
    share: Saved,
    stored: Stored,
    blob_store: BlobStore,
) -> list[Segment]:
    """A task: replay some lanes, and save their state at each stop."""
    partition = share.open(blob_store)
    keep = partial(Saved.within, room, partition, settings=settings, blob_store=blob_store)
    return replay_span(partition, settings, start, stops, stored, keep)[0]
