"""Recording each run in the `runs` table, including those that fail or are killed."""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from bandit_core import __version__
from bandit_core.settings import Settings
from bandit_jobs.tables.output import Output


@contextmanager
def recorded_run(
    output: Output, logs: str, settings: Settings, started: float
) -> Iterator[dict[str, Any]]:
    """Yield the run's row to fill in, and append it to `runs` on exit, with the outcome.

    Meanwhile the row is kept in `_running.json`. If the next run finds it there, it was killed.
    """
    storage, note = output.files, f"{output.place}/_running.json"
    try:
        killed = json.loads(storage.read(note) or "[]")
    except json.JSONDecodeError:
        killed = []
    if killed:
        known = set(output.runs.rows(["run_id"])["run_id"].to_pylist())
        killed = [row for row in killed if row["run_id"] not in known]
    row: dict[str, Any] = {
        "run_id": uuid.uuid4().hex,
        "started_at": int(started * 1e6),
        "outcome": "killed",
        "version": __version__,
        "logs": logs,
        "settings": json.dumps(settings.as_config()),
    }

    def save_note() -> None:
        output.check_lease()
        storage.write(note, json.dumps([*killed, row]))

    save_note()

    def finish(outcome: str) -> None:
        row.update(outcome=outcome, duration_seconds=time.time() - started)
        save_note()
        output.runs.write(pa.Table.from_pylist([*killed, row], output.runs.schema))
        storage.delete(note)

    try:
        yield row
    except BaseException as error:
        row["message"] = str(error)[:2000] or None
        with suppress(Exception):  # The first error is the one to report.
            finish("failed" if isinstance(error, Exception) else "stopped")
        raise
    finish("success")
