"""The forecast's tables and its sentence, which always says that it is no measurement."""

from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from bandit_core.forecast.live import BEST, EARNED, REQUESTS, UNIFORM
from bandit_core.forecast.runs import Runs
from bandit_core.results.measures import Columns, columns_of, to_table
from bandit_core.results.schemas import FORECAST, FORECAST_METRICS
from bandit_core.results.units import Units
from bandit_core.results.verdict import Verdict
from bandit_core.settings import Settings
from bandit_core.stats.intervals import Estimate
from bandit_core.stats.spread import chance_best, predicted


class ForecastTables(NamedTuple):
    overall: pa.Table
    by_window: pa.Table

    @classmethod
    def none(cls) -> Self:
        return cls(FORECAST.empty_table(), FORECAST_METRICS.empty_table())

    @classmethod
    def of(cls, runs: Runs, settings: Settings) -> Self:
        assert settings.forecast
        model, so_far = runs.model, runs.sums.cumsum(axis=1)
        named = {"policy": np.array(list(settings.policies), object)}
        sign = Units.of(settings.log).sign
        cumulative = _measures(so_far, model.arms_differ, sign)
        by_window = (
            named
            | _measures(runs.sums, model.arms_differ, sign)
            | {"window_start": runs.starts[:, None]}
        )
        by_window |= {f"cumulative_{name}": values for name, values in cumulative.items()}
        overall = named | {name: values[-1] for name, values in cumulative.items()}
        about = {
            "chance_best": chance_best(sign * so_far[:, -1, EARNED:]),
            "trusted": not model.doubts,
            "doubts": np.array("\n".join(model.doubts) or None, object),
            "model": np.array(model.family, object),
            "held_out_loss": model.loss,
            "constant_loss": model.constant_loss,
            "traffic": settings.forecast.traffic,
            "draws": settings.forecast.draws,
        }
        return cls(to_table(FORECAST, overall | about), to_table(FORECAST_METRICS, by_window))


@np.errstate(all="ignore")
def _measures(sums: np.ndarray, arms_differ: bool, sign: int) -> Columns:
    """Turn the live runs' sums into columns, with prediction intervals."""
    requests, earned = sums[..., [REQUESTS]], sums[..., EARNED:]
    estimates = {
        "value": predicted(earned / requests, 1),
        "normalized_value": predicted(earned / sums[..., [UNIFORM]], np.inf),
        "regret": predicted(sign * (sums[..., [BEST]] - earned) / requests, 1),
    }
    if not arms_differ:
        # A learner gains a little in every world whose arms differ at all, however doubtful that is.
        uniform = predicted(sums[..., [UNIFORM]] / requests, 1)
        alike: dict[str, Any] = {
            "value": uniform[1:],
            "normalized_value": (1.0, 1.0),
            "regret": (0.0, 0.0),
        }
        for name, (least, most) in alike.items():
            value, low, high = estimates[name]
            estimates[name] = Estimate(value, np.fmin(low, least), np.fmax(high, most))
    return columns_of(estimates) | {"requests": requests[0]}


def percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def doubts_of(forecast: pa.Table) -> list[str]:
    """Return a warning for each check that the forecast failed."""
    return [
        f"The forecast is not to be trusted, because {doubt}."
        for doubts in forecast["doubts"][:1].to_pylist()
        for doubt in (doubts or "").splitlines()
    ]


def in_units(forecast: pa.Table, units: Units) -> list[dict[str, Any]]:
    """Return the rows of `forecast` as they are shown, the best first. `value` stays scaled."""
    rows = sorted(forecast.to_pylist(), key=lambda row: (-units.sign * row["value"], row["policy"]))
    if not units.low:
        return rows
    for row in rows:
        uniform = row["value"] / (row["normalized_value"] or np.nan)
        for name in (f"normalized_value{end}" for end in ("", "_low", "_high")):
            row[name] = units.ratio(row[name], uniform)
    return rows


def headline(forecast: pa.Table, judged: Verdict) -> str:
    """Join the forecast's sentence and the replay's. The replay leads unless the forecast is sound."""
    measured = judged.sentence
    if not len(forecast):
        return measured
    if doubts := doubts_of(forecast):
        return f"Measured by replay: {measured}\n{doubts[0]}"
    rows = in_units(forecast, judged.comparison.units)
    best = rows[0]
    traffic = (
        "all of the traffic" if best["traffic"] == 1 else f"{best['traffic']:g} times the traffic"
    )
    gain, low, high = (
        f"{best[f'normalized_value{end}'] - 1:+.1%}" for end in ("", "_low", "_high")
    )
    size = f"{gain} over uniform, 95% interval {low} to {high}"
    sign, worst = (-1, "high") if judged.comparison.units.minimises else (1, "low")
    sure = [row["policy"] for row in rows if sign * (row[f"normalized_value_{worst}"] - 1) > 0]
    do_best = "earn the most" if sign > 0 else "cost the least"
    if best["policy"] not in sure:
        claim = f"no policy is sure to beat uniform; {best['policy']} would do best ({size})"
        if sure:
            claim = f"{best['policy']} might {do_best} ({size})"
            claim += f", but {sure[0]} is surer to beat uniform"
    elif len(rows) == 1:
        claim = f"{best['policy']} would beat uniform ({size})"
    else:
        claim = f"{best['policy']} would {do_best} ({size})"
        claim += f", and its chance of being best is {percent(best['chance_best'])}"
    return f"Forecast from a model, live on {traffic}: {claim}.\nMeasured by replay: {measured}"
