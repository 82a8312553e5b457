"""Counting each event once in a log that is read whole, with nothing stored before."""

from collections.abc import Mapping

from bandit_core.events.store import Store
from bandit_core.logs.reconciliation.copies import hide_copies
from bandit_core.logs.reconciliation.versions import CountedStore, SourceVersion
from bandit_core.logs.sources.files import Listing
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.settings import LogSettings


def count_once(
    store: Store, listing: Listing, source_stats: Mapping[str, SourceStats], settings: LogSettings
) -> tuple[CountedStore, dict[str, SourceStats]]:
    """Return the store and each source's statistics without the rows that are copies."""
    files = {file.name: file for file in listing.all_files}
    versions = {name: SourceVersion(files[name], stats) for name, stats in source_stats.items()}
    counted = CountedStore(store, versions)
    hide_copies(counted, versions, versions.keys(), settings.rewards.joins)
    return counted, {name: version.counted_stats() for name, version in versions.items()}
