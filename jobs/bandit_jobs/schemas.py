"""The columns of all tables under an output folder. The job adds three to those of the core."""

import pyarrow as pa

from bandit_core.stats.schemas import COMPARISONS, EXPERTS, METRICS, REJECTS, SUMMARY, TIME, column

_TEXT, _COUNT = pa.string(), pa.int64()
_FORMAT = column("format", _COUNT, "The format version of `data`")

EVENTS = pa.schema(
    [
        column("kind", _TEXT, "block of events, batch of rejects, or the account of a source"),
        column("source", _TEXT, "The file that the row came from"),
        column("batch", _COUNT, "Counts the commits that took in files"),
        column("number", _COUNT, "The block's place among those of its source"),
        column("first_time", _COUNT, "Of the block's first event, in microseconds since 1970"),
        column("last_time", _COUNT, "Of the block's last event"),
        column("events", _COUNT, "Events in the block"),
        _FORMAT,
        column("data", pa.binary(), "Packed for the job's own use"),
    ]
)
STATE = pa.schema(
    [
        column("kind", _TEXT, "lane, what the lanes share about the log, or the job's progress"),
        column("time", _COUNT, "The state is after all events before this, in microseconds"),
        column("policy", _TEXT, "The lane's policy"),
        column("seed", _COUNT, "The lane's seed"),
        _FORMAT,
        column("data", pa.binary(), "Packed for the job's own use"),
    ]
)
RUNS = pa.schema(
    [
        column("run_id", _TEXT, "Identifies the run; with --follow, each pass is one"),
        column("started_at", TIME, "When the run began"),
        column("duration_seconds", pa.float64(), "How long it took; null if it was killed"),
        column("outcome", _TEXT, "success, failed, stopped or killed"),
        column("message", _TEXT, "The verdict, or why the run failed"),
        column("version", _TEXT, "The release of bandit-replay"),
        column("logs", _TEXT, "The LOGS argument"),
        column("settings", _TEXT, "All settings, as JSON"),
        column("files", _COUNT, "Files read in this run"),
        column("events", _COUNT, "Events read in this run"),
        column("rejected", _COUNT, "Records rejected in this run"),
        column("late", _COUNT, "Events read in this run that are older than one already replayed"),
    ]
)

SCHEMAS = {
    "summary": SUMMARY,
    "metrics": METRICS,
    "comparisons": COMPARISONS,
    "experts": EXPERTS,
    "rejects": REJECTS,
    "runs": RUNS,
    "events": EVENTS,
    "state": STATE,
}
