"""Running `events.matching` on a log, and turning its results into statistics and rejects."""

from collections.abc import Collection, Mapping

import numpy as np
import pyarrow as pa

from bandit_core.events import matching
from bandit_core.events.matching import Join, Matches, match
from bandit_core.events.order import END
from bandit_core.events.store import Store
from bandit_core.logs import reject_reasons
from bandit_core.logs.validation.source_stats import Correction, SourceStats
from bandit_core.settings import LogSettings


def horizon_of(source_stats: Mapping[str, SourceStats], settings: LogSettings) -> int:
    """Return the time after which events are pending."""
    within = settings.rewards.patience
    return (
        END if within is None else max(stats.last_time for stats in source_stats.values()) - within
    )


def matches_from(
    time: int,
    store: Store,
    source_stats: Mapping[str, SourceStats],
    settings: LogSettings,
    also: Collection[str] = (),
) -> Matches:
    """Match ids in the sources that reach `time` (less the reward delay), and in those `also`."""
    rewards = settings.rewards
    start = time - (rewards.patience or 0)
    sources = {
        n
        for n, stats in source_stats.items()
        if stats.has_ids and (stats.last_time >= start or n in also)
    }
    combine = (rewards.combine or "max") if rewards.joins else None
    horizon = horizon_of(source_stats, settings)
    join = Join(*settings.reward_range, combine, bool(rewards.path), rewards.patience, horizon)
    return match(store, sources, join)


_REJECT_REASONS = {
    matching.REPEATED: reject_reasons.REASONS[reject_reasons.REPEATED],
    matching.OUT_OF_RANGE: reject_reasons.REASONS[reject_reasons.REWARD_RANGE],
    matching.LATE: reject_reasons.REASONS[reject_reasons.LATE],
    matching.UNMATCHED: reject_reasons.REASONS[reject_reasons.UNMATCHED],
}


def corrections(matches: Matches) -> dict[str, Correction]:
    """Return what matching changes in the statistics of each searched source."""
    found = {name: Correction() for name in matches.searched}
    for (name, _), changes in matches.changes.items():
        total = found[name]
        total.dropped += len(changes.dropped)
        total.pending += changes.pending
        total.rewards += len(changes.dropped) - len(changes.listed)
        total.gain += changes.gain
        for status, count in enumerate(np.bincount(changes.listed[:, 1]).tolist()):
            if count:
                total.reasons[_REJECT_REASONS[status]] = (
                    total.reasons.get(_REJECT_REASONS[status], 0) + count
                )
    return found


def corrected(source_stats: Mapping[str, SourceStats], matches: Matches) -> dict[str, SourceStats]:
    """Return the sources' statistics after matching."""
    found = corrections(matches)
    return {
        name: stats.corrected(found.get(name, Correction())) for name, stats in source_stats.items()
    }


def rejects_of(matches: Matches) -> pa.Table:
    """Return the rows of `rejects` that matching found. Their text was not kept."""
    keys = sorted(matches.changes)
    parts = [matches.changes[key].listed for key in keys]
    lines, statuses, users = np.concatenate([np.empty((0, 3), np.int64), *parts]).T
    places = np.repeat(np.arange(len(keys)), np.array(list(map(len, parts)), np.int64))
    sources = pa.array([name for name, _ in keys], pa.string()).take(places)
    reasons = pa.array(
        [_REJECT_REASONS.get(status) for status in range(max(_REJECT_REASONS) + 1)]
    ).take(statuses.copy())
    columns = [sources, lines.copy(), reasons, pa.nulls(len(lines), pa.string())]
    columns.append(reject_reasons.user_hashes(users))
    return pa.table(columns, schema=reject_reasons.REJECTS)
