"""Finding the earliest time from which a pass must replay."""

from bandit_core.events.matching import touched
from bandit_core.events.order import BEGINNING, BLOCK, END
from bandit_core.events.store import Store
from bandit_core.settings import RewardSettings
from bandit_jobs.pipeline.ledger import Ledger


def earliest_change(ledger: Ledger, rewards: RewardSettings, store: Store) -> tuple[int, set[str]]:
    """Return the earliest event that may differ, and other sources whose ids must be matched anew."""
    rematched = ledger.names_with_rejects(ledger.changed)
    if not rewards.joins or rewards.patience is not None:
        return ledger.first_change - (rewards.patience or 0), rematched
    # Without `within`, only its id tells which event a reward is for. Rows that went have none.
    discarded = [s for key, s in ledger.events.pending.items() if key not in ledger.sources]
    if any(source.stats.rows for source in (*ledger.altered, *discarded)):
        return BEGINNING, set()
    with_ids = {name for name, stats in ledger.stats.items() if stats.has_ids}
    refs = touched(store, {source.name for source in ledger.news} & with_ids, with_ids)
    times = [source.stats.first_time for source in ledger.news if source.stats.events]
    times += [ref.first_time for ref in refs if ref.kind == BLOCK]
    return min(times, default=END), rematched | {ref.source for ref in refs}
