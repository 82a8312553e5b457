"""Steps that many rules share: scores that are linear in the context, and playing the best."""

import numpy as np

from bandit_core.jit import leaf
from bandit_core.policies.rule import View


@leaf
def linear_scores(view: View, x: np.ndarray, first: int, count: int, out: np.ndarray) -> None:
    """Score arm j with Σ_d weights[j, d] x[d].

    The inner loops run across events so that they vectorise, and take five terms at a time to
    spare stores. Each sum still runs left to right, so the length of a run changes no bit.
    """
    width, last = len(x), first + count
    for j in range(len(view.pool)):
        w, total = view.weights[j], out[j]
        for i in range(count if width < 5 else 0):
            total[i] = 0.0
        for d in range(0, width - 4, 5):
            x0, x1, x2 = x[d, first:last], x[d + 1, first:last], x[d + 2, first:last]
            x3, x4 = x[d + 3, first:last], x[d + 4, first:last]
            w0, w1, w2, w3, w4 = w[d], w[d + 1], w[d + 2], w[d + 3], w[d + 4]
            for i in range(count if d == 0 else 0):
                total[i] = w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i] + w4 * x4[i]
            for i in range(count if d > 0 else 0):
                total[i] = total[i] + w0 * x0[i] + w1 * x1[i] + w2 * x2[i] + w3 * x3[i] + w4 * x4[i]
        for d in range(width - width % 5, width):
            x0, w0 = x[d, first:last], w[d]
            for i in range(count):
                total[i] += w0 * x0[i]


@leaf
def play_best(scores: np.ndarray, epsilon: float, p: np.ndarray) -> None:
    """Share 1 − ε equally among the highest scores, and ε among all arms. `p` may be `scores`."""
    best, ties = -np.inf, 0
    for score in scores:
        best = max(best, score)
    for score in scores:
        ties += score == best
    floor, share = epsilon / len(p), (1.0 - epsilon) / ties
    for j in range(len(p)):
        p[j] = floor + share if scores[j] == best else floor


@leaf
def exploit(view: View, x: np.ndarray, scores: np.ndarray, p: np.ndarray) -> None:
    """The `explore` step of a policy that plays its highest score."""
    play_best(scores, 0.0, p)
