"""Replaying what changed, and committing the results."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pyarrow as pa

from bandit_core.logs import audit, faults
from bandit_core.replay.engine import advance
from bandit_core.replay.order import BEGINNING, END, moment
from bandit_core.replay.repeats import Found, find_repeats
from bandit_core.replay.snapshot import Snapshot
from bandit_core.settings import Settings
from bandit_core.stats.outcome import Outcome
from bandit_jobs import state
from bandit_jobs.block_store import SparkStore
from bandit_jobs.delta_table import EVERYTHING, Table, one_of
from bandit_jobs.output import Output
from bandit_jobs.state import Progress


def update_results(
    output: Output,
    settings: Settings,
    progress: Progress,
    stored_times: list[int],
    step: Callable[[str], None],
) -> Outcome:
    """Replay up to `progress` from the latest of `stored_times`, the snapshots that still hold.

    Lanes that the snapshot lacks are replayed from the beginning.
    """
    store = SparkStore(output.events)
    origin = state.load(output.state, stored_times[-1])[1] if stored_times else None
    continued = [key for key in settings.lanes if origin and key in origin.lanes]
    fresh = [key for key in settings.lanes if not (origin and key in origin.lanes)]
    repeats = _update_repeats(
        output, store, progress, origin.time if origin and not fresh else BEGINNING
    )
    advances = [
        advance(store, settings, keys, start, progress.arms, progress.last_event, repeats)
        for keys, start in ((continued, origin), (fresh, None))
        if keys
    ]

    since = origin.time if origin and continued else BEGINNING
    kept = [time for time in advances[0].wanted if time <= since and time in stored_times]
    snapshots = {time: Snapshot(time, b"", {}) for time in kept}
    snapshots |= {snapshot.time: snapshot for snapshot in advances[0].snapshots}
    for snapshot in (snapshot for other in advances[1:] for snapshot in other.snapshots):
        if snapshot.time in snapshots:
            snapshots[snapshot.time].lanes.update(snapshot.lanes)
    progress = replace(progress, times=sorted(snapshots)[:-1])
    outcome = Outcome.of(snapshots[END], settings)

    step("Writing the results")
    last_seed = max((key.seed for key in continued), default=-1)
    is_continued = f"{one_of('policy', {key.policy for key in continued})} AND seed <= {last_seed}"
    metrics = pa.concat_tables(part.metrics for part in advances)
    outdated: str | None = EVERYTHING
    if origin and continued:
        replayed = f"window_start >= TIMESTAMP '{moment(since).isoformat()}'"
        outdated = f"{replayed} OR NOT ({is_continued})"
        if origin.lanes.keys() == set(settings.lanes):
            metrics, outdated = _least_change(output.metrics, metrics, replayed)
    writes = [
        (output.metrics, metrics, outdated),
        (output.summary, outcome.summary, EVERYTHING),
        (output.comparisons, outcome.comparisons, EVERYTHING),
    ]
    if outcome.experts.num_rows or output.experts.exists():
        writes.append((output.experts, outcome.experts, EVERYTHING))
    with ThreadPoolExecutor() as threads:  # A small commit keeps one core of the driver busy.
        list(threads.map(Table.write, *zip(*writes, strict=True)))

    rows = output.state.frame(state.to_rows(progress, snapshots.values(), output.state.schema))
    if kept:
        still_good = f"time IN ({', '.join(map(str, kept))}) AND (kind = 'log' OR {is_continued})"
        rows = rows.unionByName(output.state.read().where(still_good)).coalesce(1)
    output.state.write(rows, EVERYTHING)
    return outcome


def _least_change(table: Table, rows: pa.Table, replayed: str) -> tuple[pa.Table, str | None]:
    """Return what to write, and what to delete, for `rows` to replace the windows `replayed`.

    On most nights the stored ones come out as they were, and an append spares rewriting a file.
    """
    order = [(key, "ascending") for key in ("window_start", "policy", "seed", "bucket")]
    stored, rows = table.rows(where=replayed).sort_by(order), rows.sort_by(order)
    if rows.slice(0, len(stored)).equals(stored):
        return rows.slice(len(stored)), None
    return rows, replayed


def _update_repeats(output: Output, store: SparkStore, progress: Progress, since: int) -> Found:
    """Find the repeated ids in the sources that reach `since`, and list them in `rejects`."""
    sources = {
        name: source
        for name, source in progress.sources.items()
        if source.account.has_ids and source.account.last_time >= since
    }
    if not sources:
        return {}
    found = find_repeats(store, sources)
    for source in sources.values():
        source.repeats = 0, 0.0
    for (name, _), repeats in found.items():
        count, reward = sources[name].repeats
        sources[name].repeats = count + len(repeats.lines), reward + repeats.reward
    outdated = (
        f"{one_of('reason', [faults.REASONS[faults.REPEATED]])} AND {one_of('source', sources)}"
    )
    output.rejects.write(audit.repeats_table(found), outdated)
    return found
