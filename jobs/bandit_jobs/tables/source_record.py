"""The stored record of each source that the job has read."""

import json
from dataclasses import dataclass, field
from typing import Any, Self

from bandit_core.events.order import END
from bandit_core.logs import reject_reasons
from bandit_core.logs.storage.walk import LogFile
from bandit_core.logs.validation.source_stats import Correction, SourceStats
from bandit_core.settings import LogSettings


@dataclass
class Source:
    """The record of one source: the version of the file that `events` holds, and its statistics.

    `batch` is the commit that ingested it, and `reading` the settings that it was read with.
    """

    file: LogFile
    batch: int
    reading: str
    changed_from: int = END  # The earliest event of this or any former version.
    had_rejects: bool = False  # Whether this or any former version may have rejects.
    late: int = 0  # Events older than one that was already replayed.
    stats: SourceStats = field(default_factory=SourceStats)
    correction: Correction = field(default_factory=Correction)
    replaces: bool = False  # Whether it has taken the place of a version that held rows.
    table: str = ""  # The id of the Delta table whose data file this is.
    retained: bool = False  # Whether that table has dropped it for its age.
    topic: dict[str, Any] | None = None  # For a run of messages: the topic's `id` and `form`.

    def net_stats(self) -> SourceStats:
        """Return the statistics after matching by id."""
        return self.stats.corrected(self.correction)

    def absorb(self, later: "Source") -> None:
        """Merge in the record of the next range of the same Kafka partition."""
        self.file = later.file._replace(name=self.file.name, size=self.file.size + later.file.size)
        self.batch, self.topic = later.batch, later.topic
        self.add_piece(later)

    def add_piece(self, later: "Source") -> None:
        """Merge in the record of the next piece of the same file."""
        self.changed_from = min(self.changed_from, later.changed_from)
        self.had_rejects, self.late = self.had_rejects or later.had_rejects, self.late + later.late
        self.stats = self.stats.followed_by(later.stats)

    def state(self) -> dict[str, Any]:
        """Return the record for storing. The stored name of `stats` is `account`."""
        state = vars(self) | {"account": vars(self.stats), "correction": vars(self.correction)}
        del state["stats"]
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild a record that this or an earlier release stored."""
        stats: dict[str, Any] = {"reading": 1} | state.pop("account")
        state["file"], state["stats"] = LogFile(*state["file"]), SourceStats(**stats)
        if "repeats" in state:  # Format 1 stored this in place of `correction`.
            count, reward = state.pop("repeats")
            reasons = {reject_reasons.REASONS[reject_reasons.REPEATED]: count}
            state["correction"] = {"dropped": count, "gain": -reward, "reasons": reasons}
        state["correction"] = Correction(**state.get("correction", {}))
        return cls(**state)


def net_source_stats(sources: dict[str, Source]) -> dict[str, SourceStats]:
    """Return each source's statistics after matching by id, sorted by name."""
    return {name: source.net_stats() for name, source in sorted(sources.items())}


def reading_of(settings: LogSettings) -> str:
    """Return, as JSON, the settings that affect how a file is read. A change forces a reread."""
    irrelevant = {"max_reject_rate", "clusters", "arm_fields"} | (
        set() if settings.by_user else {"user"}
    )
    chosen = settings.model_dump(exclude_defaults=True, exclude=irrelevant)
    if settings.rewards.path:  # The rewards may move without forcing a reread.
        chosen["rewards"]["path"] = True
    return json.dumps(chosen, sort_keys=True)


def removed(name: str) -> LogFile:
    """Return an empty version of a file. Ingesting it deletes the file's events."""
    return LogFile(name, 0, 0)
