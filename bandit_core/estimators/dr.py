"""DR, the doubly robust estimate: a reward model's prediction, corrected by IPS on its residuals.

    DR = Σ ( Σₐ p(a) r̂(a) + w (r − r̂(logged arm)) ) / n

The inner sum is over the pool, and r̂ is the prediction of `reward_model`.

Dudík, Langford and Li (2011), "Doubly robust policy evaluation and learning".
"""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.estimators.inputs import Events, Split
from bandit_core.estimators.sums import DR, DR_SQUARED, IMPORTANCE, SAMPLE_WEIGHT, shape_of
from bandit_core.stats.intervals import Estimate, plain_mean, typical_weight


@leaf
def add_events(
    sums: np.ndarray, events: Events, split: Split, p_logged: np.ndarray, expected: np.ndarray
) -> None:
    """Add each event's term, and its square, to its bucket. `expected` is Σₐ p(a) r̂(a)."""
    learning, learning_squared = sums[0, DR], sums[0, DR_SQUARED]
    deployment, deployment_squared = sums[1, DR], sums[1, DR_SQUARED]
    for i in range(len(p_logged)):
        weight = p_logged[i] * events.inverse_propensity[i]
        term = expected[i] * events.sample_weight[i] + weight * events.residual[i]
        if split.learning[i]:
            learning += term
            learning_squared += term * term
        else:
            deployment += term
            deployment_squared += term * term
    sums[0, DR], sums[0, DR_SQUARED] = learning, learning_squared
    sums[1, DR], sums[1, DR_SQUARED] = deployment, deployment_squared


def estimate(sums: np.ndarray) -> Estimate:
    """Return the mean of the terms."""
    typical = typical_weight(sums[..., IMPORTANCE:])
    return plain_mean(
        sums[..., DR], sums[..., DR_SQUARED], sums[..., SAMPLE_WEIGHT], typical, shape_of(sums)
    )
