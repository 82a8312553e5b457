"""What the job knows of each file that it has read."""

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
    """The version of a file that `events` holds, which was read with the settings `reading`."""

    file: LogFile
    batch: int
    reading: str
    changed_from: int = END  # The earliest event of this or any former version.
    had_rejects: bool = False  # Likewise in any version.
    late: int = 0
    stats: SourceStats = field(default_factory=SourceStats)
    correction: Correction = field(default_factory=Correction)
    replaces: bool = False  # Whether it has taken the place of a version that held rows.
    table: str = ""  # The id of the Delta table whose data file this is.
    retained: bool = False  # Whether that table has dropped it for its age.
    topic: dict[str, Any] | None = None  # For a run of messages: the topic's `id` and `form`.

    def net_stats(self) -> SourceStats:
        return self.stats.corrected(self.correction)

    def absorb(self, later: "Source") -> None:
        """Stand for the following run of messages too."""
        self.file = later.file._replace(name=self.file.name, size=self.file.size + later.file.size)
        self.batch, self.topic = later.batch, later.topic
        self.add_piece(later)

    def add_piece(self, later: "Source") -> None:
        """Stand for the following piece of the file too."""
        self.changed_from = min(self.changed_from, later.changed_from)
        self.had_rejects, self.late = self.had_rejects or later.had_rejects, self.late + later.late
        self.stats = self.stats.followed_by(later.stats)

    def state(self) -> dict[str, Any]:
        state = vars(self) | {"account": vars(self.stats), "correction": vars(self.correction)}
        del state["stats"]
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        stats: dict[str, Any] = {"reading": 1} | state.pop("account")
        state["file"], state["stats"] = LogFile(*state["file"]), SourceStats(**stats)
        if "repeats" in state:  # As format 1 has it.
            count, reward = state.pop("repeats")
            reasons = {reject_reasons.REASONS[reject_reasons.REPEATED]: count}
            state["correction"] = {"dropped": count, "gain": -reward, "reasons": reasons}
        state["correction"] = Correction(**state.get("correction", {}))
        return cls(**state)


def net_source_stats(sources: dict[str, Source]) -> dict[str, SourceStats]:
    """Return the accounts as users are told them: by name, and corrected."""
    return {name: source.net_stats() for name, source in sorted(sources.items())}


def reading_of(settings: LogSettings) -> str:
    """Spell the settings that decide what is read from a file."""
    idle = {"max_reject_rate", "clusters", "arm_fields"} | (set() if settings.by_user else {"user"})
    chosen = settings.model_dump(exclude_defaults=True, exclude=idle)
    if settings.rewards.path:  # Which may move.
        chosen["rewards"]["path"] = True
    return json.dumps(chosen, sort_keys=True)


def removed(name: str) -> LogFile:
    """Return an empty version of a file. Taking it in deletes the file's events."""
    return LogFile(name, 0, 0)
