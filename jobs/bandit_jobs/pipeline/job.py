"""One pass of the job: ingest new data, replay from the earliest change, write the results."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import pyarrow as pa

from bandit_core.base.errors import BiasedLog
from bandit_core.base.packing import FORMAT
from bandit_core.base.words import counted
from bandit_core.context.arms import ArmFeatures
from bandit_core.evaluation import steps
from bandit_core.events.order import BEGINNING, END
from bandit_core.logs.arm_table import read_arm_table
from bandit_core.logs.sources.files import Listing
from bandit_core.logs.validation import refusals
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.replay.snapshot import Snapshot
from bandit_core.results.forecast import headline
from bandit_core.results.outcome import Outcome
from bandit_core.settings import Settings, load_settings
from bandit_jobs.pipeline.forecasting import update_forecast
from bandit_jobs.pipeline.intake import Intake
from bandit_jobs.pipeline.publishing import publish
from bandit_jobs.pipeline.replay_start import earliest_change
from bandit_jobs.pipeline.setting_changes import refuse_conflicts
from bandit_jobs.sources.log import Log
from bandit_jobs.tables import state
from bandit_jobs.tables.blocks import TableStore
from bandit_jobs.tables.events import EventsTable
from bandit_jobs.tables.output import Output
from bandit_jobs.tables.run_log import recorded_run
from bandit_jobs.tables.source_record import net_source_stats, removed
from bandit_jobs.tables.state import Progress

_TIDY_EVERY = 4
"""One table is compacted every so many passes, in turn, so that no pass pays for them all."""


@dataclass(frozen=True)
class Report:
    """The result of one pass. `source_stats` covers every source so far, `read` this pass only."""

    outcome: Outcome
    forecast: pa.Table
    source_stats: dict[str, SourceStats]
    read: dict[str, int]
    passed_over: dict[str, str]
    warnings: list[str]
    continued: bool  # Whether the folder held results already.


class Job:
    """The replay job for one log and one output folder, whose lock the caller must hold.

    `step` is called with a description of each stage as it begins.
    """

    def __init__(
        self,
        log: Log,
        output: Output,
        settings: Settings,
        step: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.log, self._output, self._settings, self._step = log, output, settings, step
        log.companions = settings.companions | log.companions
        for name in sorted({spec.name for spec in settings.policies.values() if "." in spec.name}):
            output.engine.share_class(name)

    def run(self, listing: Listing | None = None, started: float | None = None) -> Report:
        """Make a pass over `listing`, or else over the log as it now is."""
        if listing is None:
            with closing(self.log.passes()) as passes:
                reports = [self.run(listing, started) for listing in passes]
            return reports[-1]
        output = self._output
        with (
            recorded_run(output, self.log.place, self._settings, started or time.time()) as record,
            output.engine.explaining_failures(),
        ):
            progress, head = state.load(output.state)
            stored = load_settings(progress.config, checked=False) if progress.config else None
            if stored:
                refuse_conflicts(stored, self._settings, output.place)
            else:
                listing.require_files(self.log.place)
            events = EventsTable(output, self._settings.log, progress)
            table = read_arm_table(listing, self._settings)
            if table and progress.arm_table not in (None, table.digest()):
                self.log.warnings.append(
                    "The table in [arm_features] has changed, so all stored events were replayed "
                    "with it as it now is."
                )
            intake = Intake(events, output, self._settings, self.log, listing)
            try:
                intake.run(self._step)
                try:
                    outcome, head = self._replay(events, progress, head, table)
                except BiasedLog:  # Repeated ids show only once the stored ones are searched.
                    if not intake.withdraw_unlisted():
                        raise
                    outcome, head = self._replay(events, progress, head, table)
                forecast = update_forecast(output, events, self._settings, head, self._step)
            finally:
                read = _ingest_counts(events)
                record.update(read)
            record["message"] = headline(forecast, outcome.judged)
        source_stats = net_source_stats(events.sources)
        log_warnings, self.log.warnings = self.log.warnings, []
        warnings = (
            log_warnings
            + intake.warnings
            + steps.warnings_of(source_stats, outcome, forecast, self._settings)
        )
        former = stored.policies if stored else ()
        if dropped := [label for label in former if label not in self._settings.policies]:
            warnings.append(
                f"No longer in the settings, so no longer in the tables: {', '.join(dropped)}."
            )
        return Report(
            outcome, forecast, source_stats, read, listing.passed_over, warnings, bool(stored)
        )

    def _replay(
        self,
        events: EventsTable,
        before: Progress,
        head: Snapshot | None,
        table: ArmFeatures | None,
    ) -> tuple[Outcome, Snapshot]:
        """Replay from the last valid snapshot and publish. Return the outcome and final snapshot."""
        settings, config = self._settings, replace(self._settings, forecast=None).as_config()
        # A run that died while changing the lanes may have left `metrics` with the wrong ones, and
        # an earlier format lacks some sums. Either way, all stored events are replayed.
        marker = f"{self._output.place}/_changing_settings"
        replay_all = self._output.files.exists(marker) or before.format < FORMAT
        digest = table.digest() if table else ",".join(settings.arm_features.columns or ()) or None
        replay_all |= digest != before.arm_table
        if (
            head
            and not (events.pending() or events.amended)
            and config == before.config
            and not replay_all
        ):
            return steps.outcome_of(head, settings, events.source_stats()), head
        source_stats = events.source_stats()
        arms, last_event = (
            refusals.common_pool(source_stats),
            steps.last_event_of(source_stats, settings),
        )
        store, changed, touched = TableStore(self._output), BEGINNING, set[str]()
        if before.times and arms == before.arms and not replay_all:
            changed, touched = earliest_change(events.pending(), settings.log.rewards, store)
        times = [time for time in before.times if time <= min(changed, last_event)]

        policies = counted(len(settings.policies), "policy", "policies")
        self._step(f"Replaying {policies} × {counted(settings.replay.seeds, 'seed')}")
        if head and (config, digest) != (before.config, before.arm_table):
            self._output.check_lease()
            self._output.files.write(marker, "")
        progress = Progress(
            config,
            events.batch,
            before.passes + 1,
            last_event,
            arms,
            [],
            events.sources,
            before.blobs,
            digest,
        )
        origin = state.load(self._output.state, times[-1])[1] if times else None
        found = steps.conclude(store, settings, source_stats, table, origin, times, touched)
        self._step("Writing the results")
        publish(self._output, found, progress, settings.lanes, origin)
        self._output.files.delete(marker)
        self._compact_one_table(progress.passes)
        return found.outcome, found.snapshots[END]

    def _compact_one_table(self, passes: int) -> None:
        """On every `_TIDY_EVERY`th pass, compact and vacuum the table whose turn it is."""
        tables = self._output.tables()
        table = tables[passes // _TIDY_EVERY % len(tables)]
        if passes % _TIDY_EVERY == 0 and table.exists():
            self._step(f"Tidying {table.place}")
            table.tidy()


def _ingest_counts(events: EventsTable) -> dict[str, int]:
    """Count the files, events, rejects and late events that this pass read."""
    taken = [source for source in events.taken if source.file != removed(source.file.name)]
    return {
        "files": len(taken),
        "events": sum(source.net_stats().events for source in taken),
        "rejected": sum(source.net_stats().rejected for source in taken),
        "late": sum(source.late for source in taken),
    }
