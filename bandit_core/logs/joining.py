"""From the settings and the accounts to the matching of ids."""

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
    return END if within is None else max(a.last_time for a in source_stats.values()) - within


def matches_from(
    time: int,
    store: Store,
    source_stats: Mapping[str, SourceStats],
    settings: LogSettings,
    also: Collection[str] = (),
) -> Matches:
    """Search the sources that may hold events from `time` on or their rewards, and those `also`."""
    rewards = settings.rewards
    start = time - (rewards.patience or 0)
    sources = {
        n for n, a in source_stats.items() if a.has_ids and (a.last_time >= start or n in also)
    }
    combine = (rewards.combine or "max") if rewards.joins else None
    horizon = horizon_of(source_stats, settings)
    join = Join(*settings.reward_range, combine, bool(rewards.path), rewards.patience, horizon)
    return match(store, sources, join)


_LISTED = {
    matching.REPEATED: reject_reasons.REASONS[reject_reasons.REPEATED],
    matching.OUT_OF_RANGE: reject_reasons.REASONS[reject_reasons.REWARD_RANGE],
    matching.LATE: reject_reasons.REASONS[reject_reasons.LATE],
    matching.UNMATCHED: reject_reasons.REASONS[reject_reasons.UNMATCHED],
}


def corrections(matches: Matches) -> dict[str, Correction]:
    found = {name: Correction() for name in matches.searched}
    for (name, _), changes in matches.changes.items():
        total = found[name]
        total.dropped += len(changes.dropped)
        total.pending += changes.pending
        total.rewards += len(changes.dropped) - len(changes.listed)
        total.gain += changes.gain
        for fate, count in enumerate(np.bincount(changes.listed[:, 1]).tolist()):
            if count:
                total.reasons[_LISTED[fate]] = total.reasons.get(_LISTED[fate], 0) + count
    return found


def corrected(source_stats: Mapping[str, SourceStats], matches: Matches) -> dict[str, SourceStats]:
    found = corrections(matches)
    return {name: a.corrected(found.get(name, Correction())) for name, a in source_stats.items()}


def rejects_of(matches: Matches) -> pa.Table:
    """Return the rows of `rejects` that matching found. Their text was not kept."""
    keys = sorted(matches.changes)
    parts = [matches.changes[key].listed for key in keys]
    lines, fates = np.concatenate([np.empty((0, 2), np.int64), *parts]).T
    places = np.repeat(np.arange(len(keys)), np.array(list(map(len, parts)), np.int64))
    sources = pa.array([name for name, _ in keys], pa.string()).take(places)
    reasons = pa.array([_LISTED.get(fate) for fate in range(max(_LISTED) + 1)]).take(fates.copy())
    columns = [sources, lines.copy(), reasons, pa.nulls(len(lines), pa.string())]
    return pa.table(columns, schema=reject_reasons.REJECTS)
