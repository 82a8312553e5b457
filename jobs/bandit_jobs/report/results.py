"""Reading an output folder."""

import html
import os
from functools import cached_property
from typing import TYPE_CHECKING

import altair as alt
import pandas as pd
import pyarrow as pa

from bandit_core.base.errors import InputError, suggest
from bandit_core.evaluation.steps import outcome_of, warnings_of
from bandit_core.events.order import END
from bandit_core.logs.sources.delta_table import deltalake_reaches
from bandit_core.logs.storage.paths import normalise
from bandit_core.results.comparisons import BucketComparison
from bandit_core.results.forecast import Forecast, headline
from bandit_core.results.outcome import Outcome
from bandit_core.results.serving import Learned, Serving
from bandit_core.settings import Settings, load_settings
from bandit_jobs.report import charts
from bandit_jobs.report.engine_choice import engine_for
from bandit_jobs.tables import state
from bandit_jobs.tables.output import Output
from bandit_jobs.tables.schemas import PUBLIC, SCHEMAS
from bandit_jobs.tables.seal import Seal
from bandit_jobs.tables.source_record import net_source_stats

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_ORDER = ("policy", "seed", "bucket", "window_start", "source", "line", "started_at")


class Results(Serving):
    """The tables, verdict, charts and learned policies in the `--out` folder of a run.

    Args:
        folder: The output folder, as a path or a URI. No JVM is needed, on object storage either.
        spark: A session to read with, for a place that only Spark reaches.

    Raises:
        InputError: If the folder holds no results, or only Spark reaches it and `spark` is None.

    Examples:
        The examples here read the folder that `make demo` writes.

        >>> from bandit_jobs import Results
        >>> results = Results("demo-output")
        >>> sorted(set(results.pandas("summary").bucket))
        ['deployment', 'learning']
    """

    def __init__(self, folder: str | os.PathLike[str], spark: "SparkSession | None" = None) -> None:
        self._place = normalise(os.fspath(folder))
        if not (spark or deltalake_reaches(self._place)):
            raise InputError(
                f"Only Spark reaches {folder}. Pass a session: Results(folder, spark)."
            )
        self._output = Output(engine_for(self._place, spark), self._place)
        progress, head = state.from_rows(self._read("state", where=f"time = {END}"))
        if not head:
            raise InputError(f"{folder} holds no results. Give the --out of a run that succeeded.")
        if (seal := Seal.load(self._output)).passes == progress.passes:
            seal.show_finished(self._output)
        self._config, self._head = progress.config or {}, head
        reward_range = tuple(self._config["log"].get("reward_range", (0.0, 1.0)))
        self._source_stats = net_source_stats(progress.sources, reward_range)
        self._as_read = {
            source.name: source.counted_stats() for source in progress.sources.values()
        }
        self._clock = progress.clock

    def __repr__(self) -> str:
        return f"{self.verdict}\n\n{self._overview().to_string(index=False)}"

    def _repr_html_(self) -> str:
        lines = [f"<p><b>{html.escape(line)}</b></p>" for line in self.verdict.splitlines()]
        lines.append(self._overview().to_html(index=False, na_rep="–"))
        lines += [f"<p>Warning: {html.escape(warning)}</p>" for warning in self.warnings]
        # A notebook would take text between two dollar signs for a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</div>'

    def _overview(self) -> pd.DataFrame:
        """The rows of `comparisons` that the verdict rests on, in the log's units."""
        anytime = "anytime_" if self._settings.replay.anytime else ""
        names = {"policy": "policy", "raw_value": "value", "raw_lift": "lift"}
        names |= {f"raw_lift_{anytime}{end}": f"lift_{end}" for end in ("low", "high")}
        names[f"{anytime}verdict"] = "verdict"
        rows = self._outcome.comparisons.to_pandas()
        rows = rows[rows.bucket == self._outcome.bucket]
        rows = rows.sort_values("value", ascending=self._settings.log.minimises)
        return rows[list(names)].rename(columns=names)

    def arrow(self, name: str, columns: list[str] | None = None) -> pa.Table:
        """Read a table with Arrow.

        Args:
            name: One of `summary`, `metrics`, `comparisons`, `experts`, `rejects`, `runs`,
                `forecast` and `forecast_metrics`.
            columns: The columns to read. By default, all.

        Returns:
            A `pyarrow.Table`, sorted by whichever it has of policy, seed, bucket, window,
            source, line and the start of a run.

        Raises:
            InputError: If there is no such table or column.

        Examples:
            >>> Results("demo-output").arrow("comparisons", ["policy", "lift"]).column_names
            ['policy', 'lift']
        """
        if name not in PUBLIC:
            raise InputError(f"There is no table `{name}`. {suggest(name, PUBLIC)}")
        table = self._read(name, columns)
        keys = [(key, "ascending") for key in _ORDER if key in table.column_names]
        return table.sort_by(keys) if keys else table

    def pandas(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """Read a table with pandas.

        Args:
            name: One of `summary`, `metrics`, `comparisons`, `experts`, `rejects`, `runs`,
                `forecast` and `forecast_metrics`.
            columns: The columns to read. By default, all.

        Returns:
            A `pandas.DataFrame`, sorted by whichever it has of policy, seed, bucket, window,
            source, line and the start of a run.

        Raises:
            InputError: If there is no such table or column.

        Examples:
            >>> Results("demo-output").pandas("runs").outcome.iloc[-1]
            'success'
        """
        return self.arrow(name, columns).to_pandas()

    @property
    def verdict(self) -> str:
        """Which policy is ahead, and whether the data can tell, as the terminal says it.

        Returns:
            The replay's verdict, and on a line of its own the forecast's, if there is one.

        Examples:
            >>> "Measured by replay" in Results("demo-output").verdict
            True
        """
        return headline(self._forecast, self._outcome.judged)

    @property
    def warnings(self) -> list[str]:
        """All that casts doubt on the log, the estimates or the forecast.

        Returns:
            One text for each warning, or an empty list.

        Examples:
            >>> text = " ".join(Results("demo-output").warnings)
        """
        return warnings_of(
            self._as_read,
            self._source_stats,
            self._clock,
            self._head,
            self._outcome,
            self._forecast,
            self._settings,
        )

    @property
    def pending(self) -> int:
        """How many events still wait for their rewards, and so are in no estimate.

        Returns:
            The count, which is 0 unless rewards are joined from `[rewards]`.

        Examples:
            >>> Results("demo-output").pending
            0
        """
        return sum(stats.pending for stats in self._source_stats.values())

    def forecast_chart(self, policies: list[str] | None = None) -> alt.TopLevelMixin | None:
        """Draw the forecast's learning curves, and each policy's chance of being best.

        Args:
            policies: The labels of the policies to draw. By default, the six leading ones.

        Returns:
            An Altair chart, or None if the run made no forecast.

        Examples:
            >>> Results("demo-output").forecast_chart().save("forecast.html")
        """
        if not len(self._forecast):
            return None
        names = ["value", "normalized_value", "relative_lift", "split_relative_lift"]
        columns = [f"cumulative_{name}{end}" for name in names for end in ("", "_low", "_high")]
        curves = self._shown("forecast_metrics", ["policy", "window_start", *columns])
        judged = self._outcome.judged
        curves = curves[curves.policy.isin(policies or self._leading)]
        return charts.forecast(
            curves, Forecast(self._forecast, judged), judged.comparison.units.noun
        )

    def ectr_chart(self) -> alt.TopLevelMixin:
        """Draw eCTR over the baseline's by policy and bucket, with 95% intervals.

        Returns:
            An Altair chart. A notebook shows it, and its `save` writes it to a file.

        Examples:
            >>> Results("demo-output").ectr_chart().save("ectr.html")
        """
        return charts.ectr(self._summary, self._comparison)

    def learning_chart(self, policies: list[str] | None = None) -> alt.TopLevelMixin:
        """Draw cumulative eCTR over the baseline's through time, in both buckets.

        Args:
            policies: The labels of the policies to draw. By default, the six leading ones.

        Returns:
            An Altair chart.

        Examples:
            >>> Results("demo-output").learning_chart().save("learning.html")
        """
        measures = ("ectr", "ectr_low", "ectr_high")
        columns = [*_ORDER[:4], *charts.LEARNING, *(f"cumulative_{name}" for name in measures)]
        rows = self.pandas("metrics", columns)
        rows = charts.over_baseline(rows, self._comparison, "cumulative_")
        return charts.learning(rows[rows.policy.isin(policies or self._leading)], self._comparison)

    def regret_chart(self, policies: list[str] | None = None) -> alt.TopLevelMixin:
        """Draw cumulative regret in the learning bucket, beside Exp4.P's bound where that is of use.

        Args:
            policies: The labels of the policies to draw. By default, the six leading ones.

        Returns:
            An Altair chart.

        Examples:
            >>> Results("demo-output").regret_chart().save("regret.html")
        """
        rows = self._shown("metrics", ["policy", "bucket", "window_start", *charts.REGRET])
        return charts.regret(rows[rows.policy.isin(policies or self._leading)])

    def cluster_chart(self, policy: str | None = None) -> alt.TopLevelMixin | None:
        """Draw the arm that a policy holds best for each cluster, over time.

        Args:
            policy: The policy's label. By default, the best one that has such arms.

        Returns:
            An Altair chart, or None if the policy is not in the run or has no arm for a cluster.

        Examples:
            >>> Results("demo-output").cluster_chart().save("cluster.html")
        """
        rows = self._read(
            "metrics",
            ["policy", "window_start", "cluster_arms"],
            "seed = 0 AND bucket = 'learning'",
        )
        found = rows.to_pandas().dropna()
        labels = [
            label for label in ([policy] if policy else self._ranking) if label in set(found.policy)
        ]
        return charts.clusters(found[found.policy == labels[0]], labels[0]) if labels else None

    def sweep_chart(self) -> alt.TopLevelMixin | None:
        """Draw eCTR over the baseline's against each parameter that was given several values.

        Returns:
            An Altair chart, or None if no parameter was.

        Examples:
            >>> if chart := Results("demo-output").sweep_chart():
            ...     chart.save("sweep.html")
        """
        summary = self._summary
        return charts.sweep(
            summary[summary.bucket == self._outcome.bucket],
            self._settings.policies,
            self._comparison,
        )

    @cached_property
    def _settings(self) -> Settings:
        return load_settings(self._config, checked=False)

    @cached_property
    def _outcome(self) -> Outcome:
        return outcome_of(self._head, self._settings, self._source_stats)

    @cached_property
    def _ranking(self) -> list[str]:
        """The policies' labels, best first, in the bucket of the verdict."""
        return list(self._overview().policy)

    @cached_property
    def _forecast(self) -> pa.Table:
        best_first = "ascending" if self._settings.log.minimises else "descending"
        return self._read("forecast").sort_by([("value", best_first), ("policy", "ascending")])

    @property
    def _leading(self) -> list[str]:
        """The policies that all curves show, so that each keeps its colour."""
        by_forecast = []
        if any(self._forecast["trusted"].to_pylist()):
            best_ways = Forecast(self._forecast, self._outcome.judged).best_ways
            by_forecast = [row.policy for row in best_ways]
        return list(dict.fromkeys(by_forecast + self._ranking))[: charts.MOST_CURVES]

    @cached_property
    def _learned(self) -> Learned:  # type: ignore[override]
        return Learned(
            self._head,
            list(self._source_stats.values()),
            self._output.blob_store,
            self._outcome.training,
        )

    @property
    def _comparison(self) -> BucketComparison:
        return self._outcome.judged.comparison

    @property
    def _summary(self) -> pd.DataFrame:
        """`summary`, with eCTR normalised by the baseline's."""
        return charts.over_baseline(self.pandas("summary"), self._comparison)

    def _shown(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """Read a table, with its regrets and ratios in the log's units."""
        return charts.in_units(self.pandas(name, columns), self._comparison.units)

    def _read(self, name: str, columns: list[str] | None = None, where: str = "true") -> pa.Table:
        whole = SCHEMAS[name]
        for column in set(columns or ()) - set(whole.names):
            raise InputError(f"`{name}` has no column `{column}`. {suggest(column, whole.names)}")
        return getattr(self._output, name).rows(columns, where)
