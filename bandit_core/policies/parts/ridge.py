"""A ridge regression of reward on features for each arm, which the linear policies share.

An arm's row holds the sums Σ x xᵀ and Σ r x. Its spare cells hold a flag that they are up to date,
the coefficients θ = A⁻¹ b, and the inverse L⁻¹ of the Cholesky factor of A = ridge · I + Σ x xᵀ.
All is derived from the sums alone, so a restored or merged state continues exactly.
"""

from typing import Any

import numpy as np

from bandit_core.base.jit import hot, inlined, leaf
from bandit_core.base.simd import load, repeat
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.rule import ROUNDS, View

WIDTH, RIDGE = range(2)
"""The first `params` of a linear policy."""

FIRST_SUM = ROUNDS + 1
"""The place in `totals` at which the sums of a regression that all arms share begin."""


def ridge_sums(width: int, totals: int = 1, more: int = 0) -> Sums:
    """Allocate the sums of a regression for each arm, with `more` further sums in each row."""
    return Sums(totals, width * width + width + more, spare=1 + width + width * width)


@inlined
def _fresh_flag(row: np.ndarray, d: int) -> int:
    """Return the place in an arm's row of the flag that says its θ and L⁻¹ are up to date."""
    return len(row) - d * d - d - 1


@inlined
def coefficients(row: np.ndarray, d: int) -> np.ndarray:
    """Return the part of an arm's row that holds θ."""
    return row[len(row) - d * d - d : len(row) - d * d]


@inlined
def inverse_factor(row: np.ndarray, d: int) -> np.ndarray:
    """Return the part of an arm's row that holds L⁻¹."""
    return row[len(row) - d * d :]


@leaf
def invert_factor(gram: np.ndarray, ridge: float, d: int, out: np.ndarray) -> None:
    """Set the lower triangle of `out` to L⁻¹, where L Lᵀ = ridge · I + `gram`. Both are d × d, flat."""
    for i in range(d):
        for j in range(i + 1):
            total = gram[i * d + j] + (ridge if i == j else 0.0)
            for k in range(j):
                total -= out[i * d + k] * out[j * d + k]
            # Rounding must not take a pivot below what the ridge guarantees.
            out[i * d + j] = np.sqrt(max(total, ridge)) if i == j else total / out[j * d + j]
    for i in range(d):
        pivot = 1.0 / out[i * d + i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= out[i * d + k] * out[k * d + j]
            out[i * d + j] = total * pivot
        out[i * d + i] = pivot


@hot
def whitened(inverse: np.ndarray, x: np.ndarray, i: int) -> float:
    """Return entry i of L⁻¹ x."""
    row, total = np.uint64(i * len(x)), 0.0
    for k in range(np.uint64(i + 1)):
        total += inverse[row + k] * x[k]
    return total


@hot
def variance_at(inverse: np.ndarray, x: np.ndarray) -> float:
    """Return xᵀ A⁻¹ x."""
    total = 0.0
    for i in range(len(x)):
        total += whitened(inverse, x, i) ** 2
    return total


@hot
def variances_at(row: np.ndarray, x: np.ndarray, first: int) -> Any:
    """Return xᵀ A⁻¹ x for `RUN` columns of `x` at once, given an arm's row."""
    inverse, total = inverse_factor(row, len(x)), repeat(0.0)
    for i in range(len(x)):
        part = repeat(0.0)
        for k in range(i + 1):
            part = part + repeat(inverse[np.uint64(i * len(x) + k)]) * load(x[k], first)
        total = total + part * part
    return total


@leaf
def solve(inverse: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to A⁻¹ b."""
    d = len(b)
    for i in range(d):
        out[i] = 0.0
    for i in range(d):
        part = whitened(inverse, b, i)
        for k in range(i + 1):
            out[k] += inverse[i * d + k] * part


@leaf
def refresh(row: np.ndarray, d: int, ridge: float) -> None:
    """Recompute an arm's θ and L⁻¹ if its sums have changed."""
    if not row[_fresh_flag(row, d)]:
        invert_factor(row, ridge, d, inverse_factor(row, d))
        solve(inverse_factor(row, d), row[d * d : d * d + d], coefficients(row, d))
        row[_fresh_flag(row, d)] = 1.0


@leaf
def add_example(sums: np.ndarray, x: np.ndarray, reward: float) -> None:
    """Add x xᵀ, then r x, to the start of `sums`."""
    d = len(x)
    for i in range(d):
        for k in range(d):
            sums[i * d + k] += x[i] * x[k]
        sums[d * d + i] += reward * x[i]


@leaf
def prepare_ridge(view: View) -> None:
    """Use each arm's θ as its weights."""
    d = np.int64(view.params[WIDTH])
    for j in range(len(view.pool)):
        row = view.rows[view.pool[j]]
        refresh(row, d, view.params[RIDGE])  # type: ignore[arg-type]
        theta = coefficients(row, d)  # type: ignore[arg-type]
        for k in range(d):
            view.weights[j, k] = theta[k]


@leaf
def learn_ridge(view: View, x: np.ndarray, p: np.ndarray, arm: int, reward: float) -> None:
    """The `learn` step: add the round to the arm's sums, and flag its θ as out of date."""
    row = view.rows[view.pool[arm]]
    add_example(row, x, reward)
    row[_fresh_flag(row, len(x))] = 0.0
