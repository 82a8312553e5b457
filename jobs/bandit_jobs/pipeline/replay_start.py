"""Finding the time from which newly ingested sources require a replay."""

from bandit_core.events.matching import touched
from bandit_core.events.order import BEGINNING, BLOCK, END
from bandit_core.events.store import Store
from bandit_core.settings import RewardSettings
from bandit_jobs.tables.source_record import Source


def earliest_change(
    news: dict[str, Source], rewards: RewardSettings, store: Store
) -> tuple[int, set[str]]:
    """Return the time of the earliest event that may have changed, and sources to match again."""
    if not rewards.joins or rewards.patience is not None:
        first = min((source.changed_from for source in news.values()), default=END)
        return first - (rewards.patience or 0), set()
    # Without `within`, only its id tells which event a reward is for. The ids of a replaced file
    # are gone, so any event may have changed.
    if any(source.replaces for source in news.values()):
        return BEGINNING, set()
    refs = touched(store, {name for name, source in news.items() if source.stats.has_ids})
    times = [source.changed_from for source in news.values() if source.stats.events]
    times += [ref.first_time for ref in refs if ref.kind == BLOCK]
    return min(times, default=END), {*news, *(ref.source for ref in refs)}
