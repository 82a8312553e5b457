"""Keeping the forecast's two tables in line with the log and the settings. No other table knows."""

import json
from collections.abc import Callable

import pyarrow as pa

from bandit_core import __version__
from bandit_core.evaluation import steps
from bandit_core.replay.snapshot import Snapshot
from bandit_core.settings import Settings
from bandit_jobs.engines.base import EVERYTHING
from bandit_jobs.tables.blocks import TableStore
from bandit_jobs.tables.events import EventsTable
from bandit_jobs.tables.output import Output


def update_forecast(
    output: Output,
    events: EventsTable,
    settings: Settings,
    head: Snapshot,
    step: Callable[[str], None],
) -> pa.Table:
    """Make the forecast afresh, unless the stored one still holds. Turned off, it has no rows.

    A file says what the tables were made from, and is gone while they are being replaced.
    """
    files, mark = output.files, f"{output.place}/_forecast.json"
    described = settings.forecast and head.profile().arm_features
    inputs = [__version__, events.batch, settings.as_config(), described and described.digest()]
    made_from = json.dumps(settings.forecast and inputs)
    if output.forecast.exists() and files.read(mark) == made_from:
        return output.forecast.rows()
    if not (settings.forecast or output.forecast.exists() or output.forecast_metrics.exists()):
        return output.forecast.schema.empty_table()
    if settings.forecast:
        step(f"Forecasting {len(settings.policies) * settings.forecast.draws:,} live runs")
    found = steps.make_forecast(TableStore(output), settings, events.source_stats(), head)
    files.delete(mark)
    output.forecast_metrics.write(found.by_window, EVERYTHING)
    output.forecast.write(found.overall, EVERYTHING)
    files.write(mark, made_from)
    return found.overall
