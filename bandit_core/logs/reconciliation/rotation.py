"""Telling a file that another was renamed over from one that was edited in place."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from bandit_core.logs.reconciliation.versions import Versions

_ROTATED = re.compile(r"\.\d+(?=\.[^/]*$|$)|\.(gz|bz2|xz|zst|lz4)$")


def renamed_over(
    versions: Versions, successors: Mapping[str, str], moved_to: Mapping[str, Collection[str]]
) -> set[str]:
    """Return those of `successors` whose place another known file has taken.

    `successors` gives the version that now has the name of each that has left, and `moved_to` the
    versions in which the events of each have come back.
    """
    origins: defaultdict[object, set[str]] = defaultdict(set)
    for key, holders in moved_to.items():
        for holder in holders:
            origins[holder].add(versions[key].file.name)
    families: defaultdict[str, set[str]] = defaultdict(set)
    for file in (versions[key].file for key in successors):
        origins[file.size, file.modified].add(file.name)
        families[_ROTATED.sub("", file.name)].add(file.name)

    def is_rotated(key: str, successor: str) -> bool:
        """A log that was still empty when it was last read has left no events to know it by."""
        base = _ROTATED.sub("", versions[key].file.name)
        before, after = versions[key].stats, versions[successor].stats
        goes_on = before.first_time < before.last_time <= after.first_time
        if versions[key].file.name != base:
            goes_on = goes_on and after.rows > 0
        return base in families[base] and len(families[base]) > 1 and goes_on

    found = set()
    for key, successor in successors.items():
        file = versions[successor].file
        came_from = origins[successor] | origins[file.size, file.modified]
        if came_from - {file.name} or is_rotated(key, successor):
            found.add(key)
    return found
