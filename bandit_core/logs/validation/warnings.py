"""Warnings about a log as a whole: what is no error, and may yet make an answer wrong."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bandit_core.events.order import moment
from bandit_core.logs import reject_reasons
from bandit_core.logs.columns.mapping import plain
from bandit_core.logs.validation import warning_stats
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.logs.validation.warning_stats import Clue
from bandit_core.settings import Settings

_YEAR_1980 = 315_532_800_000_000
_SURE_COUNTS = ("imp", "exposures", "displays", "shows", "trials")


@dataclass(frozen=True)
class LogWarnings:
    source_stats: Mapping[str, SourceStats]
    settings: Settings

    def warnings(self) -> list[str]:
        checks = (
            self._files,
            self._read_by_an_earlier_release,
            self.counts,
            self._rewards,
            self._positions,
            self._pool,
            self._ties,
            self._users,
            self._distributions,
            self._nameless_actions,
        )
        return [warning for check in checks for warning in check()]

    @cached_property
    def _filled(self) -> list[SourceStats]:
        return [stats for stats in self.source_stats.values() if stats.events]

    @cached_property
    def _clues(self) -> dict[str, Clue]:
        return warning_stats.merged(stats.clues for stats in self.source_stats.values())

    def _files(self) -> Iterator[str]:
        seen: dict[tuple[int, ...], str] = {}
        summed = self.settings.log.rewards.combine == "sum"
        for name, stats in self.source_stats.items():
            if parts := stats.reasons.get(reject_reasons.REASONS[reject_reasons.DAMAGED]):
                lost = "how much more it held is unknown"
                if stats.lost_bytes or stats.lost_records:
                    count, unit = (
                        (stats.lost_bytes, "bytes")
                        if stats.lost_bytes
                        else (stats.lost_records + parts, "records")
                    )
                    lost = f"{count:,} {unit} were lost"
                read = f"{stats.rows:,} {stats.holds} were read"
                yield f"{name} is cut short or damaged: {read}, and {lost}."
            if (stats.rows if summed else stats.events and not stats.has_ids) and seen.setdefault(
                stats.identity, name
            ) != name:
                yield f"{name} has the same {stats.holds} as {seen[stats.identity]}; both count."
        if unseen := set.intersection(*[set(a.empty_columns) for a in self._filled] or [set()]):
            yield f"No event has a value for the context {', '.join(sorted(unseen))}."
        if 0 < max((stats.last_time for stats in self._filled), default=0) < _YEAR_1980:
            yield (
                "All times lie before 1980. Plain numbers are read as seconds since 1970, so write a "
                "spreadsheet's day numbers, or dates such as 20240131, as ISO dates."
            )

    def _read_by_an_earlier_release(self) -> Iterator[str]:
        def may_differ(stats: SourceStats) -> bool:
            plain_text = not (stats.rejected or stats.mapping.get("context"))
            return not (stats.format in ("csv", "jsonl") and plain_text)

        outdated = [n for n, a in self.source_stats.items() if a.is_outdated and may_differ(a)]
        if outdated:
            others = f" and {len(outdated) - 1:,} other files" * (len(outdated) > 1)
            yield (
                f"An earlier release read {outdated[0]}{others}, and may have misread some of it. A "
                "run reads such a file again if it is still in the log; if it is gone, its events stay."
            )

    def counts(self) -> Iterator[str]:
        clue = self._clues.get("count")
        if not clue or 2 * clue["several"] <= clue["rows"] or 100 * clue["unfit"] > clue["rows"]:
            return
        # Views may as well describe the item, so there the rewards must look like totals too.
        summed = any(
            plain(a.mapping.get("reward", "")).endswith(("s", "count"))
            for a in self.source_stats.values()
        )
        if summed or clue["totals"] or any(word in plain(clue["column"]) for word in _SURE_COUNTS):
            yield (
                f"`{clue['column']}` looks like a count of impressions, but each row is read as one "
                f'event. Set `count` = "{clue["column"]}" under [log], with a new --out.'
            )

    def _rewards(self) -> Iterator[str]:
        joining, source_stats = self.settings.log.rewards, self.source_stats.values()
        if not joining.joins:
            return
        lost = {
            fault: sum(a.reasons.get(reject_reasons.REASONS[fault], 0) for a in source_stats)
            for fault in (reject_reasons.UNMATCHED, reject_reasons.LATE)
        }
        total = sum(lost.values()) + sum(stats.rewards for stats in source_stats)
        causes = {
            reject_reasons.UNMATCHED: "match no event. Unless those are of other traffic, "
            "check `event_id`",
            reject_reasons.LATE: "came too late to count. If they should, lengthen `within`",
        }
        for fault, cause in causes.items():
            if lost[fault] > 0.1 * total:
                yield f"{lost[fault]:,} of {total:,} rewards {cause} under [rewards]."
        if not joining.path:
            return
        if not total:
            yield f"{joining.path} holds no rewards, so every event looks like a miss."
        elif self._filled and any(a.last_time > 0 for a in source_stats if a.holds == "rewards"):
            yield from self._unrewarded_ends(total)

    def _unrewarded_ends(self, rewards: int) -> Iterator[str]:
        paid = [a for a in self.source_stats.values() if a.holds == "rewards" and a.last_time > 0]
        first, last = min(a.first_time for a in paid), max(a.last_time for a in paid)
        within = self.settings.log.rewards.patience or 0
        usual = 20 * (last - first) / rewards + within
        if first - min(a.first_time for a in self._filled) > usual:
            yield f"The rewards start on {moment(first):%F %R}, so earlier events look like misses."
        if max(a.last_time for a in self._filled) - last > usual:
            yield f"The rewards end on {moment(last):%F %R}, so later events look like misses."

    def _positions(self) -> Iterator[str]:
        clue = self._clues.get("position")
        if clue and len(clue["lowest"]) > 1 and not self.settings.log.position:
            yield (
                f"`{clue['column']}` has several values, which are pooled, though no page can show the "
                f'best arm in all places. Under [log], set `position` = "{clue["column"]}" and list in '
                "`positions` the one to evaluate."
            )

    @cached_property
    def passing_arms(self) -> list[str]:
        """The arms that a log without pools clearly offered for only part of the time."""
        notes, before = [], 0
        for stats in self._filled:
            if clue := stats.clues.get("lives"):
                shift = 0 if stats.last_time else before  # Without times, lines are the clock.
                arms = {
                    arm: [a + shift, b + shift, *rest]
                    for arm, (a, b, *rest) in clue["arms"].items()
                }
                notes.append(
                    {"arms": arms, "moments": [[at + shift, w] for at, w in clue["moments"]]}
                )
            before += stats.events + stats.rejected + 1
        if not notes:
            return []
        at, weight = np.concatenate([note["moments"] for note in notes]).T
        lives = warning_stats.merged({"": {"arms": note["arms"]}} for note in notes)[""]["arms"]
        found = []
        for arm, (first, last, events, least) in sorted(lives.items()):
            outside = weight[(at < first) | (at > last)].sum()
            share = outside / weight.sum()
            # Neither chance explains it, nor a logger that has all but given the arm up.
            if (
                share > 0.15
                and events * (1 - share) ** (events - 1) < 1e-4 / len(lives)
                and outside * least > 20
            ):
                found.append(arm)
        return found

    def _pool(self) -> Iterator[str]:
        if arms := self.passing_arms:
            yield (
                f"Arms come and go: {len(arms):,} of them, such as {arms[0]}, appear in only part "
                "of the log. With no pool logged, every arm is taken to be on offer at all times, which "
                "biases every estimate. Log the arms on offer, and name their column in `pool`."
            )

    def _ties(self) -> Iterator[str]:
        for key in ("reward", "arm") if self.settings.replay.ties == "logged" else ():
            each = [
                (a, a.clues[f"ties by {key}"]) for a in self._filled if f"ties by {key}" in a.clues
            ]
            if (
                any(_is_sorted(clue, key) for _, clue in each)
                or _is_sorted(self._clues.get(f"ties by {key}"), key)
                or _filed_apart(each)
            ):
                yield (
                    f"Rows of the same time are sorted by {key}. A learner can exploit that order, so "
                    'the verdict may be false. Set ties = "shuffle" under [replay], with a new --out.'
                )
                return

    def _users(self) -> Iterator[str]:
        if (clue := self._clues.get("user")) and not self.settings.log.user:
            counts = [count for _, count in clue["lowest"]]
            if 20 * clue["repeats"] > clue["rows"] or 20 * (sum(counts) - len(counts)) > sum(
                counts
            ):
                yield (
                    f"The values of `{clue['column']}` repeat, but events are taken as independent, so "
                    f'a verdict may be luck. Set user = "{clue["column"]}" under [log], with a new '
                    '--out, or user = "none" if those are not users.'
                )

    def _distributions(self) -> Iterator[str]:
        for spec in self.settings.policies.values():
            clue = self._clues.get(f"advice {spec.column}")
            if clue and "greedy" not in spec.parameters and 100 * clue["uneven"] > clue["rows"]:
                yield (
                    f"{spec.label}: `{spec.column}` holds distributions, but deployment scores only "
                    "their likeliest arm. Give the policy greedy = false to score it as given, or "
                    "greedy = true if that is meant."
                )

    def _nameless_actions(self) -> Iterator[str]:
        clue = self._clues.get("actions")
        if clue and clue["rows"] >= 200 and 2 * clue["distinct"] > clue["rows"]:
            yield (
                "Most actions are never seen again, since only changing numbers tell them apart, so no "
                "policy can learn them. Give each action a tag, or a feature that names it."
            )


def _is_sorted(clue: Clue | None, key: str) -> bool:
    if not clue:
        return False
    room, changes = clue["by chance"] - clue["if sorted"], clue["changes"]
    # Among a few rows of one time, sorting shows only in the direction of the changes.
    lean = abs(2 * clue["rises"] - changes)
    leans = key == "reward" and lean > max(0.5 * changes, 6 * changes**0.5)
    return leans or (room > 30 and changes - clue["if sorted"] < 0.1 * room)


def _filed_apart(each: list[tuple[SourceStats, Clue]]) -> bool:
    """Say whether files that share their times hold one value each, as in `arm=a/`, `arm=b/`."""
    pure = [
        (a.first_time, a.last_time, c["values"])
        for a, c in each
        if len(c["values"]) == 1 and c["pairs"] > max(30, a.events / 2)
    ]
    return any(b[0] <= a[1] and a[2] != b[2] for a, b in pairwise(sorted(pure)))
