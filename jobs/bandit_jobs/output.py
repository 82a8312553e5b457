"""The tables under an output folder."""

import pyarrow as pa
from pyspark.sql import SparkSession

from bandit_core.stats.schemas import COMPARISONS, EXPERTS, METRICS, REJECTS, SUMMARY, TIME, column
from bandit_jobs.delta_table import Table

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


class Output:
    def __init__(self, spark: SparkSession, place: str) -> None:
        self.spark, self.place = spark, place
        self.events = Table(spark, f"{place}/events", EVENTS, history="1 hour")
        self.state = Table(spark, f"{place}/state", STATE, history="1 hour")
        self.rejects = Table(spark, f"{place}/rejects", REJECTS)
        self.metrics = Table(spark, f"{place}/metrics", METRICS)
        self.summary = Table(spark, f"{place}/summary", SUMMARY)
        self.comparisons = Table(spark, f"{place}/comparisons", COMPARISONS)
        self.experts = Table(spark, f"{place}/experts", EXPERTS)
        self.runs = Table(spark, f"{place}/runs", RUNS)

    def tables(self) -> list[Table]:
        return [value for value in vars(self).values() if isinstance(value, Table)]
