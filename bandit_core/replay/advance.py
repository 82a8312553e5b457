"""The one way forward: from a snapshot, or the beginning, to the last stored event.

Normal progress, a late file and a retry after a crash all come through here.
"""

from functools import partial
from typing import NamedTuple

from bandit_core.base.errors import NothingYet
from bandit_core.context.arms import ArmFeatures
from bandit_core.estimators.regret import comparator_clusters
from bandit_core.events.matching import Matches
from bandit_core.events.order import BEGINNING, END, BlockRef, overlapping
from bandit_core.events.store import Store, Task
from bandit_core.replay.partition import Partition, Window
from bandit_core.replay.profile import WARM_UP_EVENTS, Profile
from bandit_core.replay.saved import Saved
from bandit_core.replay.scheduling.schedule import Position, in_shards
from bandit_core.replay.scheduling.time_split import exactly
from bandit_core.replay.scoreboard import Scoreboard, Standing
from bandit_core.replay.snapshot import Snapshot, snapshot_times
from bandit_core.settings import LaneKey, Settings


class Replayed(NamedTuple):
    """What an advance produced. The last of `snapshots` is the head, whose time is `END`."""

    standings: list[Standing]
    bounds: list[float]  # Each lane's `regret_scale`.
    snapshots: list[Snapshot]
    wanted: list[int]  # The times that should have a snapshot now, earlier ones included.


def advance(
    store: Store,
    settings: Settings,
    keys: list[LaneKey],
    origin: Snapshot | None,
    arms: list[str] | None,
    last_event: int,
    matches: Matches,
    table: ArmFeatures | None,
) -> Replayed:
    """Replay the lanes `keys` over a store that is not empty.

    `arms` is the pool of a log that records none, and `table` that of the arms' features.
    """
    refs = matches.amended(store.blocks_from(origin.time if origin else BEGINNING))
    if origin:
        at, board = origin.restore(keys)
    elif not refs:
        raise NothingYet(
            "All events are pending, since no record is `within` newer than any. Run again once "
            "the log has gone on, or shorten `within` under [rewards]."
        )
    else:
        study = partial(Profile.of, settings=settings, arms=arms, table=table)
        (profile,) = store.run([Task(_first_blocks(refs), study)])
        at = Position(BEGINNING, Saved.of(Partition.fresh(profile, settings, keys)))
        board = Scoreboard.fresh(len(keys), comparator_clusters(profile.shape))

    wanted = snapshot_times(at.merged.profile.until, last_event, settings.replay)
    stops = [time for time in wanted if time > at.time] + [END]
    schedule = in_shards if settings.replay.shards > 1 else exactly
    standings, snapshots = [], []
    parts: list[Window] = []
    for step in schedule(store, refs, at, settings.replay, stops):
        if parts and (isinstance(step, Position) or step.start != parts[0].start):
            standings.append(board.close(parts))
            parts = []
        if isinstance(step, Position):
            snapshots.append(Snapshot.of(at := step, board))
        else:
            parts.append(step)
    bounds = [record.regret_scale for record in at.merged.records(settings.replay)]
    return Replayed(standings, bounds, snapshots, wanted)


def _first_blocks(refs: list[BlockRef]) -> list[BlockRef]:
    """Return blocks enough to hold the warm-up."""
    count = 0
    for ref in sorted(refs, key=lambda ref: ref.last_time):
        count += ref.events
        if count >= WARM_UP_EVENTS:
            return overlapping(refs, BEGINNING, ref.last_time + 1)
    return refs
