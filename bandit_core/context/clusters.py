"""Soft clusters of feature vectors: k-means, then a Gaussian kernel on the distances.

Library k-means sums through BLAS and threads, whose results vary with the number of cores.
"""

import numpy as np

from bandit_core.base.jit import kernel

_TARGET_MEMBERSHIP = 0.6


@kernel
def _distances(x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the squared distance from each centre (a row) to each point (a column)."""
    out = np.zeros((len(centres), x.shape[1]))
    for b in range(len(centres)):
        total = out[b]
        for d in range(len(x)):
            values, centre = x[d], centres[b, d]
            for i in range(len(values)):
                total[i] += (values[i] - centre) ** 2
    return out


@kernel
def _gaussian(distances: np.ndarray, sharpness: float) -> np.ndarray:
    """Return the softmax of `-sharpness * distances` over each column."""
    out = np.empty(distances.shape)
    for i in range(distances.shape[1]):
        nearest, total = np.inf, 0.0
        for b in range(len(out)):
            nearest = min(nearest, distances[b, i])
        for b in range(len(out)):
            out[b, i] = np.exp(sharpness * (nearest - distances[b, i]))
            total += out[b, i]
        for b in range(len(out)):
            out[b, i] /= total
    return out


def memberships(x: np.ndarray, centres: np.ndarray, sharpness: float) -> np.ndarray:
    """Turn each column of `x` into a column of memberships that sums to 1."""
    return _gaussian(_distances(x, centres), sharpness)


def fit_clusters(x: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Return up to `count` centres for the columns of `x`, and the kernel's sharpness.

    The sharpness puts the median of a point's largest membership 60% of the way from 1/B to 1.
    Flatter memberships blur the clusters into one.
    """
    centres = _initial_centres(x, count)
    for _ in range(50):
        nearest = _distances(x, centres).argmin(axis=0)
        moved = np.array([x[:, nearest == b].mean(axis=1) for b in np.unique(nearest)])
        if np.array_equal(moved, centres):
            break
        centres = moved
    distances = _distances(x, centres)
    target = _TARGET_MEMBERSHIP + (1 - _TARGET_MEMBERSHIP) / len(centres)
    low, high = -20.0, 20.0
    for _ in range(24):
        middle = (low + high) / 2
        largest = np.median(_gaussian(distances, 2.0**middle).max(axis=0))
        low, high = (middle, high) if largest < target else (low, middle)
    return centres, 2.0**high


def _initial_centres(x: np.ndarray, count: int) -> np.ndarray:
    """Choose starting centres as k-means++ does, and never the same point twice."""
    rng = np.random.default_rng(0)
    chosen, gap = [0], np.full(x.shape[1], np.inf)
    while len(chosen) < count:
        gap = np.minimum(gap, _distances(x, x[:, chosen[-1:]].T.copy())[0])
        if not gap.any():
            break
        chosen.append(int(rng.choice(len(gap), p=gap / gap.sum())))
    return x[:, chosen].T.copy()
