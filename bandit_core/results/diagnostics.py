"""Warnings about one row of `summary`."""

import math
from collections.abc import Mapping

_LARGE_WEIGHT = 30


def row_warnings(row: Mapping[str, float], bucket: str) -> list[str]:
    """Say whether a lane's estimates in `bucket` rest on too little, given its measures."""
    events, size, mean = row["events"], row["effective_sample_size"], row["mean_weight"]
    if not events:
        return []
    if not row["matched"]:
        return [f"no {bucket} event matched, so there is no estimate."]
    found, largest = [], row["max_weight"]
    if size < 100:
        found.append(f"the {bucket} estimate rests on an effective sample of {size:.0f} events.")
    if largest > 0.1 * mean * events and row["matched"] >= 100:
        found.append(
            f"one {bucket} event has a weight of {largest:.3g}, over a tenth of the total."
        )
    return found


def weight_warnings(
    row: Mapping[str, float], bucket: str, unseen: float, design_effect: float
) -> list[str]:
    """Say what is amiss with the importance weights of a lane that matched something.

    `unseen` is `Evidence.unseen`, and `design_effect` how many events may share one draw of the logger.
    """
    events, size, mean = row["events"], row["effective_sample_size"], row["mean_weight"]
    found, largest = [], row["max_weight"]
    if size >= 100 and abs(mean - 1) > max(0.1, 5 * mean * math.sqrt(design_effect / size)):
        found.append(
            f"the mean {bucket} weight is {mean:.2f}, not 1: the propensities are wrong, or the "
            "logger never shows some arm that this policy plays."
        )
    # If one event makes much of the variance, those that have not come yet would make more.
    typical = mean * events / size
    if unseen or (
        largest > max(_LARGE_WEIGHT, 1.5 * typical) and largest**2 > 0.05 * typical * mean * events
    ):
        found.append(
            f"the {bucket} bucket's `ips` and `dr` depend on large weights too rare for this log to "
            "show, so their intervals are not to be trusted. The anytime intervals allow for that."
        )
    return found


def learner_warnings(row: Mapping[str, float], pool_size: int, can_starve: bool) -> list[str]:
    """Say what is amiss with the events that rejection sampling gave a learner."""
    found, events, matched = [], row["events"], row["matched"]
    if can_starve and events >= 10 * pool_size and matched < events / (4 * pool_size):
        found.append(
            f"the learner is starved: it got {matched:,.0f} of {events:,.0f} learning events, since "
            'the logger seldom shows some arms. Set learning = "weighted" under [replay].'
        )
    if row["overflows"] > 0.1 * matched:
        found.append(
            f"{row['overflows']:,.0f} of {matched:,.0f} accepted events had an acceptance "
            "ratio above 1, so the learner saw rarely logged arms too seldom. Lower `acceptance`."
        )
    return found
