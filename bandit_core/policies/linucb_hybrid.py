"""LinUCB with hybrid models: Algorithm 2 of Li, Chu, Langford and Schapire (2010).

The reward is zᵀβ + xᵀθ_a, where z = x ⊗ (the arm's features) and all arms share β. An arm's row
has the sums of `ridge`, then B_a = Σ x zᵀ, column by column. `totals` has the round count, the
plain sums Σ z zᵀ and Σ r z, and then the paper's A_0 and b_0: those sums less every arm's
B_aᵀ A_a⁻¹ B_a and B_aᵀ A_a⁻¹ b_a. The last are not sums, so a merge derives them again.
"""

import numpy as np

from bandit_core.base.jit import inlined, leaf
from bandit_core.policies.parts import ridge as regression
from bandit_core.policies.parts.arguments import Count, NonNegative, Positive, checked
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.ridge import FIRST_SUM, RIDGE, WIDTH
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.parts.scores import linear_scores, play_best
from bandit_core.policies.parts.shared_ridge import check_terms

ALPHA, SHARED = 2, 3  # In `params`, after `WIDTH` and `RIDGE`. `SHARED` is k, the length of z.


@inlined
def _workspace(view: View, d: int, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Divide `scratch` into a vector like x, a vector like z, β, and the inverse factor of A_0."""
    scratch = view.scratch
    return scratch[:d], scratch[d : d + k], scratch[d + k : d + 2 * k], scratch[d + 2 * k :]


@inlined
def _shared_model(view: View, k: int) -> np.ndarray:
    """Return the part of `totals` that holds A_0, less its ridge, and then b_0."""
    return view.totals[FIRST_SUM + k * k + k :]


@inlined
def _column(row: np.ndarray, d: int, m: int) -> np.ndarray:
    """Return column m of B_a."""
    return row[d * d + d + m * d : d * d + d + (m + 1) * d]


@leaf
def _correct(view: View, row: np.ndarray, sign: float) -> None:
    """Add `sign` times one arm's B_aᵀ A_a⁻¹ B_a and B_aᵀ A_a⁻¹ b_a to A_0 and b_0."""
    d, k = int(view.params[WIDTH]), int(view.params[SHARED])
    regression.refresh(row, d, view.params[RIDGE])
    reduced = _shared_model(view, k)
    solved, _, _, _ = _workspace(view, d, k)
    for m in range(k):
        regression.solve(regression.inverse_factor(row, d), _column(row, d, m), solved)
        for n in range(k + 1):
            other, total = _column(row, d, n) if n < k else row[d * d : d * d + d], 0.0
            for i in range(d):
                total += solved[i] * other[i]
            reduced[m * k + n if n < k else k * k + m] += sign * total


@leaf
def _prepare(view: View) -> None:
    """Find β, and fold zᵀβ and θ_a = A_a⁻¹ (b_a − B_a β) into weights on x."""
    d, k = int(view.params[WIDTH]), int(view.params[SHARED])
    reduced = _shared_model(view, k)
    vector, _, beta, inverse = _workspace(view, d, k)
    regression.invert_factor(reduced, view.params[RIDGE], k, inverse)
    regression.solve(inverse, reduced[k * k :], beta)
    for j in range(len(view.pool)):
        row = view.rows[view.pool[j]]
        regression.refresh(row, d, view.params[RIDGE])
        for i in range(d):
            vector[i] = row[d * d + i]
            for m in range(k):
                vector[i] -= _column(row, d, m)[i] * beta[m]
        regression.solve(regression.inverse_factor(row, d), vector, view.weights[j])
        for m in range(k):
            view.weights[j, m % d] += beta[m] * view.arm_features[j, m // d]


@leaf
def _explore(view: View, x: np.ndarray, means: np.ndarray, p: np.ndarray) -> None:
    """Play the highest upper confidence bound.

    The paper's s_a equals uᵀ A_0⁻¹ u + xᵀ A_a⁻¹ x, with u = z − B_aᵀ A_a⁻¹ x.
    """
    d, k = len(x), int(view.params[SHARED])
    solved, u, _, inverse = _workspace(view, d, k)
    for j in range(len(p)):
        row = view.rows[view.pool[j]]
        regression.solve(regression.inverse_factor(row, d), x, solved)
        for m in range(k):
            u[m] = x[m % d] * view.arm_features[j, m // d]
            for i in range(d):
                u[m] -= _column(row, d, m)[i] * solved[i]
        variance = regression.variance_at(inverse, u)
        variance += regression.variance_at(regression.inverse_factor(row, d), x)
        p[j] = means[j] + view.params[ALPHA] * np.sqrt(variance)
    play_best(p, 0.0, p)


@leaf
def _learn(view: View, x: np.ndarray, p: np.ndarray, arm: int, reward: float) -> None:
    """Add one round to the arm's sums, and replace its part in A_0 and b_0."""
    d, k = len(x), int(view.params[SHARED])
    row = view.rows[view.pool[arm]]
    _, z, _, _ = _workspace(view, d, k)
    _correct(view, row, 1.0)
    regression.learn_ridge(view, x, p, arm, reward)
    for m in range(k):
        z[m] = x[m % d] * view.arm_features[arm, m // d]
        for i in range(d):
            _column(row, d, m)[i] += x[i] * z[m]
    regression.add_example(view.totals[FIRST_SUM:], z, reward)
    regression.add_example(_shared_model(view, k), z, reward)
    _correct(view, row, -1.0)


class HybridLinUCB(Policy):
    """LinUCB with a regression for each arm, and one more that all arms share.

    The context is a vector of features, and each call takes `arm_features`, with a row for each
    arm. Through those, what is learned of one arm carries over to similar ones.

    Args:
        n_features: The length of the context. No constant is added to it.
        n_arm_features: The number of features of an arm.
        n_arms: The number of arms in calls that give no `pool`.
        alpha: α, the width of the confidence bound. More explores more.
        ridge: The L2 penalty of the regression, above 0.

    Raises:
        InputError: If a parameter is unknown or out of its range, or if `n_features` ×
            `n_arm_features` is above 2,500.

    Examples:
        Arm 1 pays more, so a new arm with its features is preferred too.

        >>> import numpy as np
        >>> from bandit_core import HybridLinUCB
        >>> rng = np.random.default_rng(0)
        >>> policy = HybridLinUCB(n_features=1, n_arm_features=2, n_arms=2)
        >>> rows, means = [[1, 0], [0, 1]], [0.2, 0.8]
        >>> for _ in range(200):
        ...     arm = rng.choice(2, p=policy.probabilities([1], arm_features=rows))
        ...     policy.update([1], arm, float(rng.random() < means[arm]), arm_features=rows)
        >>> policy.greedy([1], pool=["like 0", "like 1"], arm_features=rows)
        array([0., 1.])

    References:
        Li, Chu, Langford and Schapire (2010). A Contextual-Bandit Approach to Personalized News
        Article Recommendation. WWW. Algorithm 2.
    """

    rule = Rule(_prepare, linear_scores, _explore, _learn)
    context = "features"

    @checked
    def __init__(
        self,
        *,
        n_features: Count,
        n_arm_features: Count,
        n_arms: Count | None = None,
        alpha: NonNegative = 1.0,
        ridge: Positive = 1.0,
    ) -> None:
        d, k = n_features, check_terms("HybridLinUCB", n_features, n_arm_features)
        self._n_arm_features = n_arm_features
        sums = regression.ridge_sums(d, totals=1 + 2 * (k * k + k), more=d * k)
        self._set_up(n_arms, d, [d, ridge, alpha, k], sums, scratch=d + 2 * k + k * k)

    def after_merge(self) -> None:
        """Derive A_0 and b_0 again from the merged sums."""
        plain, reduced = np.split(self._sums.totals[FIRST_SUM:], 2)
        reduced[:] = plain
        arms = sorted(self._sums.arms)
        view = self.pool_view(arms, np.zeros((len(arms), self.parameters["n_arm_features"])))
        for slot in view.pool:
            _correct(view, view.rows[slot], -1.0)
