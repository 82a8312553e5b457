"""Exp4.P: Algorithms 1 and 2 of Beygelzimer, Langford, Li, Reyzin and Schapire (2011).

| Algorithm 1                 | Here                                      |
|-----------------------------|-------------------------------------------|
| parameters                  | `_rates`                                  |
| step 2, the mixture         | `experts.advice_mixture`, `linear_scores` |
| step 2, the floor           | `_explore`                                |
| steps 5 and 6, ŷ and v̂      | `experts.learn_advice`, `learn_clusters`  |
| step 6, the weights         | `experts.weigh_advice`, `weigh_clusters`  |
"""

from typing import Literal

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.bounds import exp4p_regret_bound
from bandit_core.policies.parts import experts
from bandit_core.policies.parts.arguments import Count, Delta, Fraction, Positive, checked
from bandit_core.policies.parts.exponential import (
    LOG_N,
    N_ARMS,
    ExponentialWeights,
    floor_bound,
    horizon_of,
)
from bandit_core.policies.parts.floors import lift_floor, mix_floor
from bandit_core.policies.parts.replayable import Diagnostics
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.parts.scores import linear_scores

DELTA, LIFT, P_MIN, RATE = range(3, 7)
Floor = Literal["lift", "mix"]


@leaf
def _rates(view: View) -> tuple[float, float]:
    """Set the floor p_min = √(ln N / KT), and return p_min / 2 and √(ln(N/δ) / KT)."""
    params = view.params
    kt = params[N_ARMS] * horizon_of(view)
    p_min = np.sqrt(params[LOG_N] / kt) if np.isnan(params[P_MIN]) else params[P_MIN]
    view.scratch[0] = min(p_min, 1.0 / len(view.pool))
    rate = min(p_min, 1.0 / params[N_ARMS]) / 2 if np.isnan(params[RATE]) else params[RATE]
    return rate, np.sqrt((params[LOG_N] - np.log(params[DELTA])) / kt)


@leaf
def _prepare_advice(view: View) -> None:
    rate, bonus = _rates(view)
    experts.weigh_advice(view, rate, bonus)


@leaf
def _prepare_clusters(view: View) -> None:
    rate, bonus = _rates(view)
    experts.weigh_clusters(view, rate, bonus)


@leaf
def _explore(view: View, x: np.ndarray, mixture: np.ndarray, p: np.ndarray) -> None:
    if view.params[LIFT]:
        lift_floor(mixture, view.scratch[0], p)
    else:
        mix_floor(mixture, view.scratch[0], p)


class _Exp4P(ExponentialWeights):
    def diagnostics(self) -> Diagnostics:
        """Add Theorem 2's bound for T = 1, which scales with √T."""
        scale = exp4p_regret_bound(
            self._params[N_ARMS], 1, self._params[LOG_N], self._params[DELTA]
        )
        return super().diagnostics()._replace(regret_scale=scale)


class Exp4P(_Exp4P):
    """Exp4.P on the advice of N experts, given each round as an N × K array.

    `n_experts`, `n_arms`, `horizon` and `delta` are the paper's N, K, T and δ. `p_min` and
    `learning_rate` replace its √(ln N / KT) and p_min / 2.

    >>> policy = Exp4P(n_experts=2, n_arms=2, horizon=100)
    >>> advice = [[1, 0], [0, 1]]
    >>> policy.update(advice, 0, 1.0)
    >>> policy.probabilities(advice).round(3)
    array([0.515, 0.485])
    """

    rule = Rule(
        _prepare_advice, experts.advice_mixture, _explore, experts.learn_advice, floor_bound
    )
    context = "advice"

    @checked
    def __init__(
        self,
        *,
        n_experts: Count,
        n_arms: Count,
        horizon: Count | None = None,
        delta: Delta = 0.01,
        floor: Floor = "lift",
        p_min: Fraction | None = None,
        learning_rate: Positive | None = None,
    ) -> None:
        self._on_advice(delta, floor == "lift", p_min, learning_rate)


class ClusterExp4P(_Exp4P):
    """Exp4.P on the K^B experts that show one arm to each of B clusters, at O(BK) a round.

    The context is a user's B memberships. The other parameters are those of `Exp4P`.
    """

    rule = Rule(_prepare_clusters, linear_scores, _explore, experts.learn_clusters, floor_bound)
    context = "memberships"

    @checked
    def __init__(
        self,
        *,
        n_clusters: Count,
        n_arms: Count,
        horizon: Count | None = None,
        delta: Delta = 0.01,
        floor: Floor = "lift",
        p_min: Fraction | None = None,
        learning_rate: Positive | None = None,
    ) -> None:
        self._on_clusters(delta, floor == "lift", p_min, learning_rate)
