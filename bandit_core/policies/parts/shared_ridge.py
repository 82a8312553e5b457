"""One ridge regression for all arms, on z = (the arm's features) ⊗ x.

`totals` has the round count, the sums Σ z zᵀ and Σ r z, and then θ = A⁻¹ b and a square root S of
A⁻¹ = S Sᵀ. Potter's update keeps those two current at O(k²) a round, where k is the length of z.
They are not sums, so a merge derives them again.
"""

from collections.abc import Sequence

import numpy as np

from bandit_core.base.errors import InputError
from bandit_core.base.jit import inlined, leaf
from bandit_core.base.sums import Sums
from bandit_core.policies.parts import ridge as regression
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.ridge import FIRST_SUM, RIDGE, WIDTH
from bandit_core.policies.parts.rule import Rule, View

MAX_TERMS = 2500


@inlined
def _model(view: View) -> tuple[int, np.ndarray, np.ndarray]:
    """Return k, and the parts of `totals` that hold θ and S."""
    k = int(view.params[WIDTH]) * view.arm_features.shape[1]
    first = FIRST_SUM + k * k + k
    return k, view.totals[first : first + k], view.totals[first + k :]


@inlined
def _workspace(view: View, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Divide `scratch` into z and u = Sᵀ z."""
    return view.scratch[:k], view.scratch[k : 2 * k]


@leaf
def set_arm_weights(view: View, theta: np.ndarray, column: int) -> None:
    """Turn zᵀθ into each arm's weights on x, which start at `column`."""
    d = int(view.params[WIDTH])
    for j in range(len(view.pool)):
        weights = view.weights[j, column : column + d]
        for i in range(d):
            weights[i] = 0.0
        for f in range(view.arm_features.shape[1]):
            if view.arm_features[j, f] == 0:
                continue
            for i in range(d):
                weights[i] += view.arm_features[j, f] * theta[f * d + i]


@leaf
def prepare(view: View) -> None:
    """The `prepare` step: derive each arm's weights from θ."""
    _, theta, _ = _model(view)
    set_arm_weights(view, theta, 0)


@leaf
def variance_at(view: View, x: np.ndarray, arm: int) -> float:
    """Return zᵀ A⁻¹ z, and leave z and then Sᵀ z in `scratch`."""
    k, _, root = _model(view)
    z, u = _workspace(view, k)
    total = 0.0
    for m in range(k):
        z[m], u[m] = view.arm_features[arm, m // len(x)] * x[m % len(x)], 0.0
    for m in range(k):
        row, term = root[m * k : (m + 1) * k], z[m]
        if term == 0:
            continue
        for n in range(k):
            u[n] += term * row[n]
    for n in range(k):
        total += u[n] * u[n]
    return total


@leaf
def perturb_theta(view: View, u: np.ndarray, scale: float, out: np.ndarray) -> None:
    """Set `out` to θ + `scale` S u."""
    k, theta, root = _model(view)
    for m in range(k):
        total = 0.0
        for n in range(k):
            total += root[m * k + n] * u[n]
        out[m] = theta[m] + scale * total


@leaf
def learn(view: View, x: np.ndarray, p: np.ndarray, arm: int, reward: float) -> None:
    """The `learn` step: add the round to the sums, and apply Potter's update to θ and S."""
    k, theta, root = _model(view)
    s, error = 1.0 + variance_at(view, x, arm), reward
    z, u = _workspace(view, k)
    regression.add_example(view.totals[FIRST_SUM:], z, reward)
    for m in range(k):
        error -= z[m] * theta[m]
    for m in range(k):
        row, gain = root[m * k : (m + 1) * k], 0.0
        for n in range(k):
            gain += row[n] * u[n]
        theta[m] += gain * error / s
        gain /= s + np.sqrt(s)
        for n in range(k):
            row[n] -= gain * u[n]


def check_terms(name: str, n_features: int, n_arm_features: int) -> int:
    """Return the length of z. Raise if it is too long for a k × k matrix to be practical."""
    if (terms := n_features * n_arm_features) > MAX_TERMS:
        raise InputError(
            f"{name}: {n_features} features of the context times {n_arm_features} of the arms are "
            f"more than {MAX_TERMS:,}. Give fewer."
        )
    return terms


class Linear(Policy):
    """The base class of policies with a regression for each arm, or one `shared` by all."""

    shared_rule: Rule
    context = "features"

    def _set_up_linear(self, params: Sequence[float], weights: int = 1) -> None:
        """Allocate the state. `params` follow `WIDTH` and `RIDGE`; an arm has `weights` vectors."""
        given, name = self.parameters, type(self).__name__
        d, ridge, shared = given["n_features"], given["ridge"], given["shared"]
        if shared != bool(given["n_arm_features"]):
            raise InputError(f"{name}: `shared` and `n_arm_features` go together.")
        k = check_terms(name, d, given["n_arm_features"])
        sums = Sums(1 + 2 * (k * k + k), 0) if shared else regression.ridge_sums(d)
        self._set_up(given["n_arms"], d, [d, ridge, *params], sums, 2 * k, weights * d)
        if shared:
            self.rule, self._n_arm_features = self.shared_rule, given["n_arm_features"]
            sums.totals[FIRST_SUM + k * k + 2 * k :: k + 1] = ridge**-0.5  # The diagonal of S.

    def after_merge(self) -> None:
        """Derive θ and S again from the merged sums."""
        if k := self._width * self._n_arm_features:
            sums, theta, root = np.split(self._sums.totals[FIRST_SUM:], [k * k + k, k * k + 2 * k])
            inverse = np.zeros(k * k)
            regression.invert_factor(sums, self._params[RIDGE], k, inverse)
            regression.solve(inverse, sums[k * k :], theta)
            root[:] = inverse.reshape(k, k).T.ravel()
