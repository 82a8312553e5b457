"""What Exp4.P and Exp4 have in common: the clock, and warnings about their parameters."""

import warnings

import numpy as np

from bandit_core.jit import leaf
from bandit_core.policies.base import Policy
from bandit_core.policies.rule import ROUNDS, View

N_ARMS, LOG_N, HORIZON = range(3)
"""The first `params` of both: K, ln N, and T or 0."""


@leaf
def horizon_of(view: View) -> float:
    """Return T: the horizon, or for a stream that has none, the rounds so far."""
    if view.params[HORIZON] > 0:
        return view.params[HORIZON]
    return max(view.totals[ROUNDS], 1.0)


class ExponentialWeights(Policy):
    """A policy whose `prepare` leaves the floor under each arm's probability in `scratch[0]`."""

    def _floor_leaves_it_uniform(self) -> bool:
        view = self._view(self._arms(None), None)
        self.rule.prepare(view)
        return len(view.pool) > 1 and view.scratch[0] >= 1 / len(view.pool)

    def _expert_weights(self) -> np.ndarray | None:
        self.rule.prepare(self._view(self._arms(None), None))
        return self._scratch[1:].copy() if self.context == "advice" else None

    def _warn_if_uniform(self) -> None:
        if self._params[HORIZON] and self._floor_leaves_it_uniform():
            warnings.warn(f"{type(self).__name__}: {_UNIFORM}", UniformWarning, stacklevel=2)

    def _warnings(self) -> list[str]:
        found = [_UNIFORM] if self._floor_leaves_it_uniform() else []
        horizon = int(self._params[HORIZON])
        if horizon and not horizon / 2 <= self.rounds <= horizon * 2:
            found.append(
                f"horizon is {horizon:,}, far from the {self.rounds:,} rounds that the learner "
                "got. It counts accepted learning events: about events × learn_fraction / pool size."
            )
        return found


class UniformWarning(UserWarning):
    """The floor takes up all of the probability."""


_UNIFORM = (
    "the floor on each arm's probability has reached 1/(pool size), so the learner plays "
    "uniformly. It needs more rounds, or a lower p_min or gamma."
)
