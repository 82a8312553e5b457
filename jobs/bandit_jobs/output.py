"""The tables under an output folder, as Spark sees them."""

from pyspark.sql import SparkSession

from bandit_jobs.delta_table import Table
from bandit_jobs.schemas import SCHEMAS


class Output:
    def __init__(self, spark: SparkSession, place: str) -> None:
        def table(name: str, history: str = "7 days") -> Table:
            return Table(spark, f"{place}/{name}", SCHEMAS[name], history)

        self.spark, self.place = spark, place
        self.events, self.state = table("events", "1 hour"), table("state", "1 hour")
        self.rejects, self.runs = table("rejects"), table("runs")
        self.metrics, self.summary = table("metrics"), table("summary")
        self.comparisons, self.experts = table("comparisons"), table("experts")

    def tables(self) -> list[Table]:
        return [getattr(self, name) for name in SCHEMAS]
