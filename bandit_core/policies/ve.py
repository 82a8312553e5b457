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
    """Algorithm VE: competes, on two arms, with a class of policies of finite VC dimension d.

    It plays uniformly for τ = √(T (2d ln(eT/d) + ln(2/δ))) rounds, which is the attribute `tau`.
    Exp4.P then runs on one policy for each way of labelling those rounds' contexts, and on the
    uniform expert. The context is a vector of features. A class's arm 0 is the first of the pool.

    Args:
        n_features: The length of the context.
        horizon: T, the number of rounds.
        delta: δ, the probability with which the regret bound may fail, in (0, 1).
        policy_class: "thresholds", "intervals", "stumps", or any object with the members of
            `PolicyClass`.
        feature: The one feature that thresholds and intervals look at, counted from 0.

    Raises:
        InputError: If there is no such class, `horizon` is below its VC dimension, or `delta` or
            `feature` is out of its range.

    Examples:
        Arm 1 pays where the feature is above 0.5, and arm 0 elsewhere.

        >>> import numpy as np
        >>> from bandit_core import VE
        >>> rng = np.random.default_rng(0)
        >>> policy = VE(n_features=1, horizon=1000, policy_class="thresholds")
        >>> for x in rng.random((1000, 1)):
        ...     arm = rng.choice(2, p=policy.probabilities(x))
        ...     policy.update(x, arm, float(arm == (x[0] > 0.5)))
        >>> policy.greedy([0.1]), policy.greedy([0.9])
        (array([1., 0.]), array([0., 1.]))

    References:
        Beygelzimer, Langford, Li, Reyzin and Schapire (2011). Contextual Bandit Algorithms with
        Supervised Learning Guarantees. AISTATS. Section 5.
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
        """Return the probability with which the learner plays each arm.

        Args:
            context: The features.
            pool: The two arms.

        Returns:
            Two probabilities, in the order of the pool. They are equal for the first τ rounds.

        Raises:
            InputError: If the pool does not have two arms, or the context has the wrong length or
                is not finite.

        Examples:
            >>> from bandit_core import VE
            >>> policy = VE(n_features=1, horizon=1000)
            >>> policy.probabilities([0.3])
            array([0.5, 0.5])
        """
        advice = self._advice(context, pool)
        return self._learner.probabilities(advice) if self._learner else np.full(2, 0.5)

    def greedy(self, context: ArrayLike, pool: Sequence[Any] = (0, 1)) -> np.ndarray:
        """Return the probabilities without exploration.

        Args:
            context: The features.
            pool: The two arms.

        Returns:
            Two probabilities: 1 for the arm that the weighted experts favour, or halves for a tie
            and for the first τ rounds.

        Raises:
            InputError: If the pool does not have two arms, or the context has the wrong length or
                is not finite.

        Examples:
            >>> from bandit_core import VE
            >>> policy = VE(n_features=1, horizon=1000)
            >>> policy.greedy([0.3])
            array([0.5, 0.5])
        """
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
        """Learn from one round. In the first τ rounds only the context is kept.

        Args:
            context: The features.
            arm: The arm that was played.
            reward: What it paid, in [0, 1].
            pool: The two arms.
            probabilities: Those that the arm was drawn from. By default they are computed again.

        Raises:
            InputError: If the pool or the context is invalid, or after τ rounds the reward is.
            ValueError: If, after τ rounds, the arm is not in the pool.

        Examples:
            >>> from bandit_core import VE
            >>> policy = VE(n_features=1, horizon=1000)
            >>> for _ in range(policy.tau + 50):
            ...     policy.update([0.3], arm=1, reward=1.0)
            >>> policy.greedy([0.3])
            array([0., 1.])
        """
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
        """Return what the policy has learned.

        Returns:
            A dictionary of arrays and plain values, for `restore`. The parameters are not in it.

        Examples:
            >>> from bandit_core import VE
            >>> policy = VE(n_features=1, horizon=1000)
            >>> policy.update([0.3], arm=1, reward=1.0)
            >>> policy.state()["seen"]
            array([[0.3]])
        """
        learner = self._learner and self._learner.to_tree()
        return {"seen": np.array(self._seen), "policies": self._policies, "learner": learner}

    def restore(self, state: Tree) -> None:
        """Continue from a saved state.

        Args:
            state: What `state` returned, for a policy with the same parameters.

        Examples:
            >>> from bandit_core import VE
            >>> policy = VE(n_features=1, horizon=1000)
            >>> policy.update([0.3], arm=1, reward=1.0)
            >>> copy = VE(n_features=1, horizon=1000)
            >>> copy.restore(policy.state())
            >>> copy.state()["seen"]
            array([[0.3]])
        """
        self._seen, self._policies = list(state["seen"]), state["policies"]
        self._learner = Exp4P.from_tree(state["learner"]) if state["learner"] else None

    def _advice(self, context: ArrayLike, pool: Sequence[Any]) -> np.ndarray | None:
        """Check a request, and return the experts' advice, or None in the first τ rounds."""
        if len(pool) != 2:
            raise InputError(f"VE is for pools of two arms, not {len(pool)}.")
        x = finite(context, (self._width,), "features")
        if not self._learner:
            return None
        second = np.append(self._class.advise(self._policies, x), 0.5)
        return np.column_stack([1 - second, second])
