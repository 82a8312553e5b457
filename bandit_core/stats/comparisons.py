"""Paired comparisons of policies, and the verdict.

Policies are compared by their self-normalised estimates, which use every event. The error of a
difference is read from its spread across random groups of events (see `tally.GROUPS`). Seeds are
averaged within each group first, so more seeds never pass for more data.
"""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bandit_core.replay.tally import BUCKETS, GROUPS
from bandit_core.stats.intervals import ALPHA, around, padded_mean
from bandit_core.stats.schemas import COMPARISONS
from bandit_core.stats.tables import to_table


class Evidence(NamedTuple):
    """A policy's sums in one bucket, averaged over seeds."""

    groups: np.ndarray  # Σw and Σwr of each group.
    moments: np.ndarray

    @property
    def value(self) -> float:
        return self.moments[1] / self.moments[0]

    def errors(self, z: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the padded mean, each group's share of its error, and the padding's variance."""
        mean, total, padding = padded_mean(self.moments, z)
        shares = (self.groups[:, 1] - self.value * self.groups[:, 0]) / total
        return mean, shares * np.sqrt(GROUPS / (GROUPS - 1)), padding / (total * total)


def critical_value(comparisons: int) -> float:
    """Return Student's t for the groups, to first order, with Bonferroni's correction."""
    z = NormalDist().inv_cdf(1 - ALPHA / (2 * max(comparisons, 1)))
    return z + (z**3 + z) / (4 * (GROUPS - 1))


@np.errstate(all="ignore")
def lift(a: Evidence, b: Evidence, comparisons: int) -> tuple[float, float, float]:
    """Return a − b, with an interval that holds for so many comparisons at once."""
    z = critical_value(comparisons)
    (mean_a, shares_a, padding_a), (mean_b, shares_b, padding_b) = a.errors(z), b.errors(z)
    radius = z * np.sqrt(np.square(shares_a - shares_b).sum() + padding_a + padding_b)
    value, centre = a.value - b.value, mean_a - mean_b
    return value, np.minimum(centre - radius, value), np.maximum(centre + radius, value)


@np.errstate(all="ignore")
def comparisons_table(
    evidence: Mapping[str, list[Evidence]],
    baseline: str,
    reference: list[Evidence],
    ectr: Mapping[str, np.ndarray],
) -> pa.Table:
    """Compare each policy with `reference` in each bucket. `ectr` is by seed and bucket."""
    rows, z = [], critical_value(1)
    tried = len(evidence.keys() - {baseline})
    for label, buckets in evidence.items():
        for bucket, mine, theirs, seeds in zip(
            BUCKETS, buckets, reference, ectr[label].T, strict=True
        ):
            gain, low, high = lift(mine, theirs, tried)
            mean, shares, padding = mine.errors(z)
            value = around(
                np.array(mine.value), mean, z * np.sqrt(np.square(shares).sum() + padding)
            )
            found = seeds[np.isfinite(seeds)]
            rows.append(
                {
                    "policy": label,
                    "bucket": bucket,
                    "baseline": baseline,
                    "seeds": len(seeds),
                    "value": value.value,
                    "value_low": value.low,
                    "value_high": value.high,
                    "baseline_value": theirs.value,
                    "lift": gain,
                    "lift_low": low,
                    "lift_high": high,
                    "relative_lift": gain / theirs.value,
                    "verdict": "better" if low > 0 else "worse" if high < 0 else "unclear",
                    "seed_sd": found.std(ddof=1) if len(found) > 1 else np.nan,
                    "seed_min": min(found, default=np.nan),
                    "seed_max": max(found, default=np.nan),
                }
            )
    return to_table(COMPARISONS, {name: [row[name] for row in rows] for name in COMPARISONS.names})


@np.errstate(all="ignore")
def verdict(
    evidence: Mapping[str, Evidence], baseline: str, reference: Evidence, bucket: str
) -> str:
    """Say in plain words who is ahead in one bucket, and whether the data can tell."""
    rivals = {
        label: found
        for label, found in evidence.items()
        if label != baseline and np.isfinite(found.value)
    }
    if not rivals or not np.isfinite(reference.value):
        return f"There is nothing to compare with {baseline} in the {bucket} bucket yet."
    leader = max(rivals, key=lambda label: rivals[label].value)
    ahead = rivals.pop(leader)
    gain, low, high = lift(ahead, reference, len(evidence.keys() - {baseline}))
    if reference.value > 0:
        sizes = [f"{part / reference.value:+.1%}" for part in (gain, low, high)]
    else:
        sizes = [f"{part:+.4f}" for part in (gain, low, high)]
    size = f"{sizes[0]}, 95% interval {sizes[1]} to {sizes[2]}"
    if high < 0:
        return f"{baseline} is ahead in the {bucket} bucket: even {leader} does worse ({size})."
    if low <= 0:
        first, second = (leader, baseline) if gain > 0 else (baseline, leader)
        return (
            f"{first} is ahead in the {bucket} bucket, but the data cannot tell it from {second} "
            f"({leader} against {baseline}: {size})."
        )
    pairs = len(evidence) * (len(evidence) - 1) // 2
    close = [label for label, other in rivals.items() if not lift(ahead, other, pairs)[1] > 0]
    sentence = f"{leader} is ahead in the {bucket} bucket and beats {baseline} ({size})"
    if close:
        others = " or ".join(close) if len(close) <= 3 else f"{len(close)} of the other policies"
        return f"{sentence}, but the data cannot tell it from {others}."
    return f"{sentence} and every other policy." if rivals else f"{sentence}."
