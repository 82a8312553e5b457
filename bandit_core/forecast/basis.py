"""The terms whose weighted sum is the log-odds of a reward.

Terms come in groups that share a prior. Every arm has its own weights for the first five groups, as
departures from weights that all arms share; the others have shared weights only.

| Group | Terms |
|---|---|
| linear | The context, or its leading principal components |
| clustered | Soft memberships of sixteen clusters of the context |
| daily | Two harmonics of the time of day |
| level | A constant |
| life | Cosines over the arm's life |
| trend | Cosines over the whole span |
| age | Cosines over the time since the arm was first offered |
| advice | Each explicit expert's probability of the arm |
| arm features | The leading principal components of the arm's features |
| crossed | Each of those times each of the context's leading ones |

The k-th cosine is divided by k, so that equal priors on their weights make a random walk.
"""

import numpy as np

from bandit_core.context.clusters import fit_clusters
from bandit_core.forecast.sample import FIRST, LAST, Sample

LINEAR, CLUSTERED, DAILY, LEVEL, LIFE, TREND, AGE, ADVICE, ARM_FEATURES, CROSSED = range(10)
_COMPONENTS, _CLUSTERS, _STUDIED = 64, 16, 5000
_CROSSED = 8
_COSINES = {LIFE: 8, TREND: 16, AGE: 8}
_DAY = 86_400_000_000


def _components(x: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the columns of `x`, and axes that give them a total variance of 1."""
    mean = x.mean(axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh((x - mean) @ (x - mean).T / x.shape[1])
    leading = np.flatnonzero(spreads > 1e-6 * spreads.max(initial=1e-6))[-most:]
    axes = axes[:, leading].T / np.sqrt(spreads[leading].sum() or 1)
    return mean.astype(np.float32), axes.astype(np.float32)


def rowwise_product(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return `rows @ weights`. Unlike with BLAS, no row's bits depend on the other rows."""
    total = np.zeros((len(rows), weights.shape[1]), np.float32)
    for column, row in zip(rows.T, weights, strict=True):
        total += column[:, None] * row.astype(np.float32)
    return total


class Basis:
    """Computes the terms. `groups` has each term's group; the first `own` have weights by arm."""

    def __init__(self, sample: Sample) -> None:
        x = sample.x[:: len(sample.x) // _STUDIED + 1].T.astype(np.float64, order="C")
        self._mean, self._axes = _components(x, _COMPONENTS)
        self._minor_axes = _components(x, len(x))[1][:-_COMPONENTS]
        arm_features = sample.arm_features[:: len(sample.x) // _STUDIED + 1].T.copy()
        self._mean_arm_features, self._arm_axes = _components(arm_features, _CROSSED)
        leading, kinds = self._axes, len(self._arm_axes)
        self.crossed = slice(max(len(leading) - _CROSSED, 0), len(leading))

        self._centres, self._typical, self._scale = np.empty((0, len(x)), np.float32), 0.0, 1.0
        if len(leading):
            centres, self._sharpness = fit_clusters(x - self._mean, _CLUSTERS)
            self._centres = centres.astype(np.float32)
            shares = self._memberships(x.astype(np.float32) - self._mean)
            self._typical = shares.mean(axis=1, keepdims=True)
            self._scale = float(np.sqrt(shares.var(axis=1).sum())) or 1.0

        self._first_offered, lasts = sample.arm_stats[:, FIRST], sample.arm_stats[:, LAST]
        self._life = np.maximum(lasts - self._first_offered, 1.0)
        self._start, self._span = (
            self._first_offered.min(),
            max(lasts.max() - self._first_offered.min(), 1.0),
        )
        self._oldest = np.quantile(self._life[sample.arm], 0.9)
        sizes = [len(leading), len(self._centres), 4, 1, *_COSINES.values(), sample.advice.shape[1]]
        sizes += [kinds, kinds * len(leading[self.crossed])]
        self.groups = np.repeat(np.arange(len(sizes)), sizes)
        self.own = int((self.groups <= LIFE).sum())

    def of_requests(self, x: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the terms that are the same for all arms, a column for each of `x`."""
        x, angle = x - self._mean, (time % _DAY).astype(np.float32) * np.float32(2 * np.pi / _DAY)
        clustered = (
            (self._memberships(x) - self._typical) / self._scale if len(self._centres) else x[:0]
        )
        daily = [np.sin(angle), np.cos(angle), np.sin(2 * angle) / 2, np.cos(2 * angle) / 2]
        return np.concatenate([self._axes @ x, clustered, daily], dtype=np.float32)

    def of_arms(self, arm: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the terms from `LEVEL` to `AGE`, a column for each arm at a time."""
        age = (time - self._first_offered[arm]).clip(0)
        places = age / self._life[arm], self.progress(time), np.sqrt(age / self._oldest)
        terms = [np.ones((1, len(arm)), np.float32)]
        for count, place in zip(_COSINES.values(), places, strict=True):
            k = np.arange(1, count + 1, dtype=np.float32)[:, None]
            terms.append(np.cos(k * (np.pi * place.clip(0, 1)).astype(np.float32)) / k)
        return np.concatenate(terms)

    def of_sample(self, sample: Sample) -> np.ndarray:
        """Return all terms, a row for each event."""
        requests, arms = (
            self.of_requests(sample.x.T, sample.time),
            self.of_arms(sample.arm, sample.time),
        )
        arm_features = self.of_arm_features(sample.arm_features)
        crossed = (arm_features[:, :, None] * requests[self.crossed].T[:, None]).reshape(
            len(arm_features), -1
        )
        return np.concatenate([requests.T, arms.T, sample.advice, arm_features, crossed], axis=1)

    def of_arm_features(self, features: np.ndarray) -> np.ndarray:
        """Return the terms of `ARM_FEATURES` for each row of arm features."""
        return rowwise_product(
            (features - self._mean_arm_features.T).astype(np.float32), self._arm_axes.T
        )

    def left_out(self, sample: Sample) -> np.ndarray:
        """Return the context's components that no term holds: a row of variance 1 for each."""
        parts = self._minor_axes @ (sample.x.T - self._mean)
        return parts / np.maximum(parts.std(axis=1, keepdims=True), 1e-12)

    def progress(self, time: np.ndarray) -> np.ndarray:
        """Return how far each time is through the log, from 0 to 1."""
        return (time - self._start) / self._span

    def _memberships(self, x: np.ndarray) -> np.ndarray:
        closeness = 2 * self._centres @ x - np.square(self._centres).sum(axis=1, keepdims=True)
        shares = np.exp(np.maximum(self._sharpness * (closeness - closeness.max(axis=0)), -30))
        return shares / shares.sum(axis=0)
