"""Evaluating a log in this process, without Spark. The numbers are those of the job."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from bandit_core.context.arms import ArmFeatures
from bandit_core.evaluation import steps
from bandit_core.events.order import END
from bandit_core.events.store import MemoryStore
from bandit_core.logs import joining
from bandit_core.logs.arm_table import read_arm_table
from bandit_core.logs.formats.in_memory import ArrowStream
from bandit_core.logs.reader import read_log
from bandit_core.logs.sources.files import Listing
from bandit_core.logs.sources.listing import accompanied, list_place
from bandit_core.logs.storage.object_stores import PYTHON_FILES
from bandit_core.logs.storage.paths import normalise
from bandit_core.logs.storage.walk import LogFile
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.results.forecast import headline
from bandit_core.results.schemas import FORECAST, FORECAST_METRICS
from bandit_core.results.serving import Learned, Serving
from bandit_core.settings import Config, Settings, load_settings


@dataclass(frozen=True)
class Evaluation(Serving):
    """The job's tables, in Arrow, with its verdict and warnings. A forecast has rows if asked for."""

    summary: pa.Table = field(repr=False)
    metrics: pa.Table = field(repr=False)
    comparisons: pa.Table = field(repr=False)
    experts: pa.Table = field(repr=False)
    rejects: pa.Table = field(repr=False)
    verdict: str
    warnings: list[str]
    _learned: Learned = field(repr=False)
    forecast: pa.Table = field(repr=False, default_factory=FORECAST.empty_table)
    forecast_metrics: pa.Table = field(repr=False, default_factory=FORECAST_METRICS.empty_table)
    pending: int = 0  # The events that still wait for their rewards, and are in no number.


def evaluate(
    logs: Any,
    config: Config = None,
    *,
    policies: Sequence[str] | None = None,
    seeds: int | None = None,
) -> Evaluation:
    """Replay a log as `bandit-replay run` would. The events are held in memory, compressed.

    `logs` is a file, a folder, a glob or a Delta table, or else a table of pandas, Polars or Arrow.
    `config` is a settings file, or a dictionary of the same shape. `policies` and `seeds` act as
    `--policy` and `--seeds` do.
    """
    settings = load_settings(config, policies, seeds)
    if isinstance(logs, str | os.PathLike):
        listing = list_place(normalise(os.fspath(logs)), PYTHON_FILES)
    else:
        stream, logs = ArrowStream.of(logs), "the table"
        listing = Listing([LogFile(logs, 0, 0)], {}, open=lambda _: stream)
    listing = accompanied(listing, settings.companions, PYTHON_FILES)
    listing.require_files(str(logs))
    table = read_arm_table(listing, settings)
    store, rejects = MemoryStore(), []
    source_stats, parts = read_log(listing, settings.log)
    for part in parts:
        if isinstance(part, tuple):
            store.add(*part)
        else:
            rejects.append(part)
    steps.admit(str(logs), source_stats, source_stats, settings)
    return evaluate_store(store, settings, source_stats, rejects, table)


def evaluate_store(
    store: MemoryStore,
    settings: Settings,
    source_stats: steps.StatsBySource | None = None,
    rejects: Sequence[pa.Table] = (),
    table: ArmFeatures | None = None,
) -> Evaluation:
    """Replay events that are already blocks. Those of a simulation come without `accounts`."""
    source_stats = source_stats or {
        "": SourceStats(last_time=max(ref.last_time for ref in store.refs))
    }
    found = steps.conclude(store, settings, source_stats, table)
    outcome, net = found.outcome, joining.corrected(source_stats, found.matches)
    forecast = steps.make_forecast(store, settings, source_stats, found.snapshots[END])
    return Evaluation(
        outcome.summary,
        found.metrics,
        outcome.comparisons,
        outcome.experts,
        pa.concat_tables([*rejects, joining.rejects_of(found.matches)]),
        headline(forecast.overall, outcome.judged),
        steps.warnings_of(net, outcome, forecast.overall, settings),
        Learned(found.snapshots[END], list(net.values()), store.blob_store),
        *forecast,
        sum(stats.pending for stats in net.values()),
    )
