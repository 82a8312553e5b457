"""Exp4 (Auer, Cesa-Bianchi, Freund and Schapire 2002).

    p = (1 − γ) mixture + γ / K        log w += γ ŷ / K

It keeps the same sums as Exp4.P, and gives the variance term no weight.
"""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.policies.parts import experts
from bandit_core.policies.parts.arguments import Count, Fraction, Positive, checked
from bandit_core.policies.parts.exponential import (
    LOG_N,
    N_ARMS,
    ExponentialWeights,
    floor_bound,
    horizon_of,
)
from bandit_core.policies.parts.floors import mix_floor
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.parts.scores import linear_scores

GAMMA, RATE = range(3, 5)


@leaf
def _rate(view: View) -> float:
    """Set the floor from γ = min(1, √(K ln N / ((e − 1) T))), and return γ / K."""
    params = view.params
    gamma = params[GAMMA]
    if np.isnan(gamma):
        gamma = min(1.0, np.sqrt(params[N_ARMS] * params[LOG_N] / ((np.e - 1) * horizon_of(view))))
    view.scratch[0] = gamma / len(view.pool)
    return gamma / params[N_ARMS] if np.isnan(params[RATE]) else params[RATE]


@leaf
def _prepare_advice(view: View) -> None:
    experts.weigh_advice(view, _rate(view), 0.0)


@leaf
def _prepare_clusters(view: View) -> None:
    experts.weigh_clusters(view, _rate(view), 0.0)


@leaf
def _explore(view: View, x: np.ndarray, mixture: np.ndarray, p: np.ndarray) -> None:
    mix_floor(mixture, view.scratch[0], p)


class Exp4(ExponentialWeights):
    """Exp4 on the advice of N experts. `gamma` and `learning_rate` replace γ and γ / K."""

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
        gamma: Fraction | None = None,
        learning_rate: Positive | None = None,
    ) -> None:
        self._on_advice(gamma, learning_rate)


class ClusterExp4(ExponentialWeights):
    """Exp4 on the K^B cluster experts. The context is a user's B memberships."""

    rule = Rule(_prepare_clusters, linear_scores, _explore, experts.credit_clusters, floor_bound)
    context = "memberships"

    @checked
    def __init__(
        self,
        *,
        n_clusters: Count,
        n_arms: Count,
        horizon: Count | None = None,
        gamma: Fraction | None = None,
        learning_rate: Positive | None = None,
    ) -> None:
        self._on_clusters(gamma, learning_rate)
