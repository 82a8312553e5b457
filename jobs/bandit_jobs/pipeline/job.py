"""One pass of the job: ingest new data, replay from the earliest change, write the results."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import pyarrow as pa

from bandit_core.base.errors import InputError
from bandit_core.base.packing import SNAPSHOT, VERSIONS
from bandit_core.base.words import counted
from bandit_core.context.arms import ArmFeatures
from bandit_core.evaluation import steps
from bandit_core.events.order import BEGINNING, END
from bandit_core.logs.arm_table import read_arm_table
from bandit_core.logs.common_form import CommonForm
from bandit_core.logs.joining import clock_of
from bandit_core.logs.sources.files import Listing
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.replay.snapshot import Snapshot
from bandit_core.results.forecast import headline
from bandit_core.results.outcome import Outcome
from bandit_core.settings import Settings, load_settings
from bandit_jobs.pipeline.forecasting import update_forecast
from bandit_jobs.pipeline.intake import read_news
from bandit_jobs.pipeline.ledger import Ledger
from bandit_jobs.pipeline.publishing import publish
from bandit_jobs.pipeline.reconciling import Reconciler
from bandit_jobs.pipeline.replay_start import earliest_change
from bandit_jobs.pipeline.setting_changes import refuse_conflicts
from bandit_jobs.sources.log import Log
from bandit_jobs.tables import state
from bandit_jobs.tables.events import EventsTable
from bandit_jobs.tables.output import Output
from bandit_jobs.tables.run_log import recorded_run
from bandit_jobs.tables.source_record import net_source_stats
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
    changes: dict[str, int]  # See `Ledger.counts`.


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
            ledger = None
            try:
                read_news(self.log, listing, events, self._settings, self._step)
                compare_all = not progress.is_reconciled
                reconciler = Reconciler(events, output, listing, self._settings.log, compare_all)
                try:
                    ledger = reconciler.ledger()
                    progress, outcome, head = self._replay(ledger, progress, head, table)
                except InputError:
                    # Taking a bad file out of the log is one way to mend it.
                    if not reconciler.abandoned():
                        raise
                    ledger = reconciler.ledger(with_abandoned=False)
                    progress, outcome, head = self._replay(ledger, progress, head, table)
                changes = ledger.counts()
                record.update(changes)
                events.delete(progress.dead)
                forecast = update_forecast(
                    output, ledger, progress, self._settings, head, self._step
                )
            finally:
                read = _ingest_counts(events, ledger)
                record.update(read)
            record["message"] = headline(forecast, outcome.judged)
        source_stats = net_source_stats(ledger.sources)
        log_warnings, self.log.warnings = self.log.warnings, []
        warnings = (
            log_warnings
            + ledger.losses.warnings
            + steps.warnings_of(
                ledger.stats, source_stats, progress.clock, head, outcome, forecast, self._settings
            )
        )
        former = stored.policies if stored else ()
        if dropped := [label for label in former if label not in self._settings.policies]:
            warnings.append(
                f"No longer in the settings, so no longer in the tables: {', '.join(dropped)}."
            )
        return Report(
            outcome,
            forecast,
            source_stats,
            read,
            listing.passed_over,
            warnings,
            bool(stored),
            changes,
        )

    def _replay(
        self, ledger: Ledger, before: Progress, head: Snapshot | None, table: ArmFeatures | None
    ) -> tuple[Progress, Outcome, Snapshot]:
        """Replay from the last valid snapshot and publish. The snapshot returned is the final one."""
        output, events = self._output, ledger.events
        settings, config = self._settings, replace(self._settings, forecast=None).as_config()
        # A run that died while it changed the lanes or took events back may have left any rows in
        # the tables, and older snapshots lack some sums. Then all stored events are replayed.
        marker = f"{output.place}/_changing_settings"
        is_marked = output.files.exists(marker)
        digest = table.digest() if table else ",".join(settings.arm_features.columns or ()) or None
        is_outdated = before.format < VERSIONS[SNAPSHOT]
        replay_all = is_marked or is_outdated or digest != before.arm_table
        is_same = config == before.config and before.is_reconciled and ledger.is_as_stored
        if head and is_same and not replay_all:
            return before, steps.outcome_of(head, settings, ledger.stats), head

        self._admit(ledger)
        form = CommonForm.of(ledger.stats, settings.log)
        store, changed, touched = ledger.store(output), BEGINNING, set[str]()
        clock = clock_of(store, ledger.stats, settings.log)
        last_event = steps.last_event_of(ledger.stats, settings, clock)
        if (
            before.times
            and (form.arms, form.digest) == (before.arms, before.form)
            and not replay_all
        ):
            changed, touched = earliest_change(ledger, settings.log.rewards, store)
        times = [time for time in before.times if time <= min(changed, last_event)]

        policies = counted(len(settings.policies), "policy", "policies")
        self._step(f"Replaying {policies} × {counted(settings.replay.seeds, 'seed')}")
        origin = state.load(output.state, times[-1])[1] if times else None
        found = steps.conclude(store, settings, ledger.stats, table, origin, times, touched)

        self._step("Writing the results")
        if head and (ledger.altered or (config, digest) != (before.config, before.arm_table)):
            output.check_lease()
            output.files.write(marker, "")
        progress = Progress(
            config=config,
            batch=events.batch,
            passes=before.passes + 1,
            last_event=last_event,
            clock=clock,
            arms=form.arms,
            form=form.digest,
            sources=ledger.sources,
            blobs=before.blobs,
            arm_table=digest,
            dead=ledger.dead,
        )
        events.delete(before.dead)  # In case the last run died before it could.
        events.note_retained(ledger.newly_retained, progress.passes)
        outdated = None if is_marked or is_outdated else ledger.names_with_rejects(ledger.changed)
        events.publish_rejects(ledger.sources, outdated)
        publish(output, found, progress, settings.lanes, origin)
        output.files.delete(marker)
        self._compact_one_table(progress.passes)
        return progress, found.outcome, found.snapshots[END]

    def _admit(self, ledger: Ledger) -> None:
        """Fail unless the log can be replayed. The new rejects are then listed, to be looked at."""
        news = {source.name: source.counted_stats() for source in ledger.news}
        try:
            steps.admit(self.log.place, ledger.stats, news, self._settings)
        except InputError:
            names = ledger.names_with_rejects(list(ledger.events.pending.values()))
            ledger.events.publish_rejects(ledger.sources, names)
            raise

    def _compact_one_table(self, passes: int) -> None:
        """On every `_TIDY_EVERY`th pass, compact and vacuum the table whose turn it is."""
        tables = self._output.tables()
        table = tables[passes // _TIDY_EVERY % len(tables)]
        if passes % _TIDY_EVERY == 0 and table.exists():
            self._step(f"Tidying {table.place}")
            table.tidy()


def _ingest_counts(events: EventsTable, ledger: Ledger | None) -> dict[str, int]:
    """Count the files, events, rejects and late events that this pass read."""
    counted_now = ledger.sources if ledger else {}
    taken = [counted_now.get(source.key, source) for source in events.taken]
    return {
        "files": len(taken),
        "events": sum(source.net_stats().events for source in taken),
        "rejected": sum(source.net_stats().rejected for source in taken),
        "late": sum(source.late for source in taken if not source.is_hidden),
    }
