"""One pass of the job: take in what is new, replay from where it matters, write the results."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from pyspark.sql import SparkSession

from bandit_core.errors import InputError
from bandit_core.logs import audit
from bandit_core.logs.files import Listing
from bandit_core.logs.reader import Account
from bandit_core.replay.order import END
from bandit_core.replay.snapshot import Snapshot
from bandit_core.settings import Settings, load_settings
from bandit_core.stats.outcome import Outcome
from bandit_jobs import state
from bandit_jobs.changes import refuse_conflicts
from bandit_jobs.delta_source import list_with_spark
from bandit_jobs.failures import input_errors_from_tasks
from bandit_jobs.ingest import Ingest
from bandit_jobs.intake import Intake
from bandit_jobs.output import Output
from bandit_jobs.results_writer import update_results
from bandit_jobs.run_log import recorded_run
from bandit_jobs.sources import net_accounts, removed
from bandit_jobs.state import Progress
from bandit_jobs.storage import Storage

_TIDY_EVERY = 4
"""Every so many passes one table is tidied, in turn, so that no night pays for them all."""


@dataclass(frozen=True)
class Report:
    """What a pass has to tell. `accounts` covers every source so far, `read` this pass."""

    outcome: Outcome
    accounts: dict[str, Account]
    read: dict[str, int]
    passed_over: dict[str, str]
    warnings: list[str]


class Job:
    """The caller holds the output folder's lock. `step` is told of each stage as it begins."""

    def __init__(
        self,
        spark: SparkSession,
        logs: str,
        out: str,
        settings: Settings,
        step: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._logs, self._settings, self._step = logs, settings, step
        self._output, self._storage = Output(spark, out), Storage(spark)
        for file in _loose_modules(settings):
            spark.sparkContext.addPyFile(file)

    def listing(self) -> Listing:
        return list_with_spark(self._output.spark, self._storage, self._logs, self._output.place)

    def run(self, listing: Listing | None = None, started: float | None = None) -> Report:
        listing, output = listing or self.listing(), self._output
        with (
            recorded_run(output, self._logs, self._settings, started or time.time()) as record,
            input_errors_from_tasks(),
        ):
            progress, head = state.load(output.state)
            stored = load_settings(progress.config, checked=False) if progress.config else None
            if stored:
                refuse_conflicts(stored, self._settings, output.place)
            else:
                listing.require_files(self._logs)
            ingest = Ingest(output, self._settings.log, progress)
            intake = Intake(ingest, output, self._settings, self._logs, listing)
            try:
                outcome = self._replay(ingest, progress, head, intake.run(self._step))
            finally:
                read = _counts(ingest)
                record.update(read)
            record["message"] = outcome.verdict
        accounts = net_accounts(ingest.sources)
        warnings = intake.warnings + audit.log_warnings(accounts) + outcome.warnings
        former = stored.policies if stored else ()
        if dropped := [label for label in former if label not in self._settings.policies]:
            warnings.append(
                f"No longer in the settings, so no longer in the tables: {', '.join(dropped)}."
            )
        return Report(outcome, accounts, read, listing.passed_over, warnings)

    def _replay(
        self, ingest: Ingest, before: Progress, head: Snapshot | None, arms: list[str] | None
    ) -> Outcome:
        settings, config = self._settings, self._settings.as_config()
        # A run that died while changing the lanes may have left `metrics` with the wrong ones.
        mark = f"{self._output.place}/_changing_settings"
        in_doubt = self._storage.exists(mark)
        if head and not ingest.pending() and config == before.config and not in_doubt:
            return Outcome.of(head, settings)
        accounts = [account for account in ingest.accounts().values() if account.events]
        if not accounts:
            raise InputError(f"{self._logs} holds no events.")
        last_event = max(account.last_time for account in accounts)
        changed = min([source.changed_from for source in ingest.pending().values()], default=END)
        usable = arms == before.arms and not in_doubt
        times = [time for time in before.times if usable and time <= min(changed, last_event)]

        lanes = len(settings.lanes)
        self._step(f"Replaying {lanes:,} lane{'s' * (lanes > 1)}")
        if head and config != before.config:
            self._storage.write(mark, "")
        progress = Progress(
            config, ingest.batch, before.passes + 1, last_event, arms, sources=ingest.sources
        )
        outcome = update_results(self._output, settings, progress, times, self._step)
        self._storage.delete(mark)
        self._tidy(progress.passes)
        return outcome

    def _tidy(self, passes: int) -> None:
        tables = self._output.tables()
        table = tables[passes // _TIDY_EVERY % len(tables)]
        if passes % _TIDY_EVERY == 0 and table.exists():
            self._step(f"Tidying {table.place}")
            table.tidy()


def _loose_modules(settings: Settings) -> set[str]:
    """Return the single files that hold users' policies, for Spark to send to its executors."""
    names = {spec.name.rpartition(".")[0] for spec in settings.policies.values()}
    modules = [sys.modules[name] for name in names if name and "." not in name]
    return {
        module.__file__ for module in modules if module.__file__ and not hasattr(module, "__path__")
    }


def _counts(ingest: Ingest) -> dict[str, int]:
    taken = [source for source in ingest.taken if source.file != removed(source.file.name)]
    return {
        "files": len(taken),
        "events": sum(source.net_account().events for source in taken),
        "rejected": sum(source.net_account().rejected for source in taken),
        "late": sum(source.late for source in taken),
    }
