"""Algorithm VE, from Section 5 of Beygelzimer et al. (2011)."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_core.base.errors import InputError, suggest
from bandit_core.base.packing import Tree
from bandit_core.policies.exp4p import Exp4P
from bandit_core.policies.parts.arguments import finite
from bandit_core.policies.parts.exponential import UniformWarning
from bandit_core.policies.parts.policy_classes import Intervals, PolicyClass, Stumps, Thresholds


class VE:
    """Competes, on two arms, with a whole class of policies whose VC dimension d is finite.

    It plays uniformly for τ = √(T (2d ln(eT/d) + ln(2/δ))) rounds. Exp4.P then runs on one policy
    for each way of labelling those rounds' contexts, and on the uniform expert.

    `policy_class` is "thresholds", "intervals", "stumps" or any `PolicyClass`. The first two look
    at `feature` alone. A class's arm 0 is the first of the pool.
    """

    context = "features"

    def __init__(
        self,
        *,
        n_features: int,
        horizon: int,
        delta: float = 0.01,
        policy_class: str | PolicyClass = "stumps",
        feature: int = 0,
    ) -> None:
        if isinstance(policy_class, str):
            named: dict[str, Any] = {
                "thresholds": Thresholds(feature),
                "intervals": Intervals(feature),
                "stumps": Stumps(n_features),
            }
            if policy_class not in named:
                raise InputError(
                    f"there is no policy class `{policy_class}`. {suggest(policy_class, named)}"
                )
            policy_class = named[policy_class]
        assert not isinstance(policy_class, str)
        d = policy_class.vc_dimension
        if not (horizon >= d and 0 < delta < 1 and 0 <= feature < n_features):
            raise InputError(
                "`horizon` is at least the VC dimension, `delta` in (0, 1), "
                "and `feature` one of the features."
            )
        self.tau = math.ceil(
            math.sqrt(horizon * (2 * d * math.log(math.e * horizon / d) + math.log(2 / delta)))
        )
        self._class, self._width = policy_class, n_features
        self._horizon, self._delta = horizon, delta
        self._seen: list[np.ndarray] = []
        self._policies = np.empty((0, 0))
        self._learner: Exp4P | None = None

    def probabilities(self, context: ArrayLike, pool: Sequence[Any] = (0, 1)) -> np.ndarray:
        advice = self._advice(context, pool)
        return self._learner.probabilities(advice) if self._learner else np.full(2, 0.5)

    def greedy(self, context: ArrayLike, pool: Sequence[Any] = (0, 1)) -> np.ndarray:
        advice = self._advice(context, pool)
        return self._learner.greedy(advice) if self._learner else np.full(2, 0.5)

    def update(
        self,
        context: ArrayLike,
        arm: Any,
        reward: float,
        pool: Sequence[Any] = (0, 1),
        probabilities: ArrayLike | None = None,
    ) -> None:
        advice = self._advice(context, pool)
        if self._learner:
            self._learner.update(advice, list(pool).index(arm), reward, probabilities=probabilities)
            return
        self._seen.append(np.array(context, np.float64))
        if len(self._seen) == self.tau:
            self._policies, self._seen = self._class.cover(np.array(self._seen)), []
            rest = max(self._horizon - self.tau, 1)
            with warnings.catch_warnings(action="ignore", category=UniformWarning):
                self._learner = Exp4P(
                    n_experts=len(self._policies) + 1, n_arms=2, horizon=rest, delta=self._delta / 2
                )

    def state(self) -> Tree:
        learner = self._learner and self._learner.to_tree()
        return {"seen": np.array(self._seen), "policies": self._policies, "learner": learner}

    def restore(self, state: Tree) -> None:
        self._seen, self._policies = list(state["seen"]), state["policies"]
        self._learner = Exp4P.from_tree(state["learner"]) if state["learner"] else None

    def _advice(self, context: ArrayLike, pool: Sequence[Any]) -> np.ndarray | None:
        if len(pool) != 2:
            raise InputError(f"VE is for pools of two arms, not {len(pool)}.")
        x = finite(context, (self._width,), "features")
        if not self._learner:
            return None
        second = np.append(self._class.advise(self._policies, x), 0.5)
        return np.column_stack([1 - second, second])
