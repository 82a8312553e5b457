"""The sequential replay on many cores, with its exact numbers.

Time is cut into parts. Tasks skim them, one pass learns its way to the start of each, and then all
are replayed at once. A long log takes several such rounds, which bounds the memory.
"""

import math
import uuid
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise

import numpy as np

from bandit_core.events.order import END, BlockRef, overlapping
from bandit_core.events.store import BlobStore, Store, Stored, Task
from bandit_core.policies.plugin import Plugin
from bandit_core.replay import saved
from bandit_core.replay.partition import Partition, Segment, Window, replay_span
from bandit_core.replay.saved import Saved
from bandit_core.replay.scheduling import skim
from bandit_core.replay.scheduling.position import Position, Steps
from bandit_core.replay.scheduling.sequential import in_sequence
from bandit_core.settings import ReplaySettings, microseconds

PART_EVENTS = 24_000_000  # For one seed that learns from a tenth of them.
ROUND_SECONDS = 0.5  # What a round's two further sets of tasks cost to start.
_LANE_WINDOWS = 50_000  # The most in a round, since each takes 12 kB to the driver.
_TASK, _SKIM, _SEED, _LANE, _PYTHON_LANE = 40e-9, 25e-9, 5e-9, 30e-9, 10e-6
"""Seconds for an event. They only choose the schedule, so they need only be roughly right."""


def exact_schedule(
    store: Store, refs: list[BlockRef], at: Position, settings: ReplaySettings, stops: list[int]
) -> Steps:
    """Split the time or else the lanes, whichever is estimated to be faster."""
    rounds = _plan(refs, at, settings, store.parallelism)
    while rounds:
        at, agreed = yield from _round(store, refs, at, settings, stops, rounds.pop(0))
        if not agreed:
            break
    if at.time < END:
        later = [stop for stop in stops if stop > at.time]
        yield from in_sequence(store, overlapping(refs, at.time, END), at, settings, later)


def _plan(
    refs: list[BlockRef], at: Position, settings: ReplaySettings, cores: int
) -> list[list[int]]:
    """Return the borders of each round's parts, or nothing if splitting the time does not pay."""
    events, lanes = sum(ref.events for ref in refs), at.merged.lanes
    if cores == 1 or not events or at.merged.blobs:
        return []
    seeds, share = len({key.seed for key in lanes}), settings.learn_fraction
    count = math.ceil(events * max(10 * share * seeds, 1) / PART_EVENTS / cores)
    borders = _borders(refs, at.time, END, count * cores, settings)
    rounds = [borders[i : i + cores + 1] for i in range(0, len(borders) - 1, cores)]
    span = max(ref.last_time for ref in refs) - max(refs[0].first_time, at.time)
    if min(span // microseconds(settings.window), events) * len(lanes) > _LANE_WINDOWS * count:
        return []

    costs = [_PYTHON_LANE if _is_python(lane) else _LANE for lane in lanes.values()]
    slowest = max(map(sum, np.array_split(costs, cores)))
    learning = (
        slowest * share * (10 if settings.learning == "weighted" and max(costs) == _LANE else 2)
    )
    seconds = 0.0
    for own in rounds:
        sizes = [sum(r.events for r in overlapping(refs, *part)) for part in pairwise(own)]
        seconds += sum(sizes[:-1]) * ((_SKIM + _SEED * seeds) / cores + learning)
        seconds += max(sizes) * (_TASK + sum(costs)) + ROUND_SECONDS
    return rounds if seconds < events * (_TASK + slowest) else []


def _is_python(lane: object) -> bool:
    """Say whether a saved lane holds a policy written in Python."""
    return isinstance(lane, dict) and "inner" in lane["policy"]


def _borders(
    refs: list[BlockRef], start: int, end: int, count: int, settings: ReplaySettings
) -> list[int]:
    """Cut a span between windows into at most `count` parts of about as many events."""
    first, last, events = np.array([(r.first_time, r.last_time + 1, r.events) for r in refs]).T
    # As if each block's events were spread evenly over its time.
    times, rates = (
        np.concatenate([first, last]),
        np.concatenate([events, -events]) / np.tile(last - first, 2),
    )
    order = np.argsort(times, kind="stable")
    times = times[order].astype(np.float64)
    below = np.append(0, (rates[order].cumsum()[:-1].clip(0) * np.diff(times)).cumsum())
    least, most = np.interp([start, end], times, below)
    wanted = np.linspace(least, most, count + 1)[1:-1]
    window = microseconds(settings.window)
    cuts = {round(time / window) * window for time in np.interp(wanted, below, times).tolist()}
    return [start, *sorted(t for t in cuts if max(start, times[0]) < t < min(end, times[-1])), end]


def _round(
    store: Store,
    refs: list[BlockRef],
    at: Position,
    settings: ReplaySettings,
    stops: list[int],
    borders: list[int],
) -> Generator[Window | Position, None, tuple[Position, bool]]:
    """Replay the parts between `borders` at once, and yield their windows and positions.

    Returns the position reached, and whether each part ended in the state that the next began from.
    """
    starts = [at.merged, *_starts(store, refs, at.merged, settings, borders[:-1])]
    tasks = [
        Task(
            overlapping(refs, start, end),
            partial(
                _replay_part, state, settings, start, [s for s in stops if start < s < end] + [end]
            ),
            state.blobs,
        )
        for state, (start, end) in zip(starts, pairwise(borders), strict=True)
    ]
    totals, results = at.merged.open(store.blob_store), store.run(tasks)
    for segments, following in zip(results, [*starts[1:], None], strict=True):
        for segment in segments:
            for window in segment.windows:
                totals.add_groups(window)
                yield window
            totals = _with_totals(segment.partition.open(store.blob_store), totals)
            if segment.until in (*stops, borders[-1]):
                state = Saved.within(
                    saved.INLINE_BYTES, totals, segment.until, settings, store.blob_store
                )
                at = Position(segment.until, state)
                if segment.until in stops:
                    yield at
        ended = _python_states(totals)
        if following and ended and ended != _python_states(following.open(store.blob_store)):
            return Position(segments[-1].until, Saved.of(totals)), False
    return at, True


def _starts(
    store: Store, refs: list[BlockRef], state: Saved, settings: ReplaySettings, borders: list[int]
) -> list[Saved]:
    """Return the state at each of `borders` but the first, which has `state`."""
    if len(borders) < 2:
        return []
    seeds, stem = sorted({key.seed for key in state.lanes}), f"0-{uuid.uuid4().hex}"
    pieces = store.parallelism // (len(borders) - 1)
    parts = [list(pairwise(_borders(refs, *part, pieces, settings))) for part in pairwise(borders)]
    names = {span: f"{stem}-{i}" for i, span in enumerate(chain(*parts))}
    work = partial(_learn, settings, [{names[span]: span[1] for span in part} for part in parts])
    try:
        store.run(
            [
                Task(
                    overlapping(refs, *span),
                    partial(skim.skim, name, state.profile, settings, seeds, span),
                    [],
                )
                for span, name in names.items()
            ]
        )
        tasks = []
        for share in state.divide(store.parallelism):
            own = sorted({key.seed for key in share.lanes})
            needs = [blob for name in names.values() for blob in skim.blobs_of(name, own)]
            tasks.append(Task([], partial(work, share), needs + share.blobs))
        return [Saved.joined(shares) for shares in zip(*store.run(tasks), strict=True)]
    finally:
        for name in names.values():
            for blob in skim.blobs_of(name, seeds):
                with suppress(KeyError):
                    del store.blob_store[blob]


def _learn(
    settings: ReplaySettings,
    parts: list[dict[str, int]],
    share: Saved,
    _: Stored,
    blob_store: BlobStore,
) -> list[Saved]:
    """A task: train some lanes on the skims, and return their state after each part."""
    partition, found = share.open(blob_store), []
    for part in parts:
        for name in part:
            skim.learn(partition, name, settings, blob_store)
        room = saved.INLINE_BYTES // len(parts)
        found.append(Saved.within(room, partition, max(part.values()), settings, blob_store))
    return found


def _replay_part(
    state: Saved,
    settings: ReplaySettings,
    start: int,
    stops: list[int],
    stored: Stored,
    blob_store: BlobStore,
) -> list[Segment]:
    """A task: replay one part of a round."""
    partition = replace(state.open(blob_store), adds_groups=False)
    keep = partial(
        Saved.within, saved.INLINE_BYTES, partition, settings=settings, blob_store=blob_store
    )
    return replay_span(partition, settings, start, stops, stored, keep)[0]


def _with_totals(partition: Partition, totals: Partition) -> Partition:
    """Give `partition` the sums by group of `totals`, which its task lacked."""
    for lane, whole in zip(partition.lanes, totals.lanes, strict=True):
        lane.groups, lane.references = whole.groups, whole.references
        lane.largest_pool = max(lane.largest_pool, whole.largest_pool)
    return partition


def _python_states(partition: Partition) -> list[bytes]:
    """Return the Python policies' states. One may change when only asked, which a skim misses."""
    python = (lane for lane in partition.lanes if isinstance(lane.policy, Plugin))
    return [lane.policy.to_tree()["inner"].tobytes() for lane in python]
