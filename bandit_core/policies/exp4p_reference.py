"""Exp4.P in plain NumPy, to be read beside the paper. The compiled classes are tested against it.

The paper is Beygelzimer, Langford, Li, Reyzin and Schapire (2011), Contextual Bandit Algorithms
with Supervised Learning Guarantees. The names are its symbols: N experts, K arms, T rounds, and
`xi[i, j]` for ξ^i_j(t), the probability that expert i gives arm j. Nothing is checked, and the
weights can overflow far past the horizon, so use `Exp4P` or `ClusterExp4P` for real work.
"""

from itertools import product

import numpy as np


class ReferenceExp4P:
    """Algorithm 1. With `floor="lift"`, Algorithm 2 takes the place of its step 2."""

    def __init__(self, N: int, K: int, T: int, delta: float, floor: str) -> None:
        self.N, self.K, self.T, self.delta, self.floor = N, K, T, delta, floor
        self.p_min = min(np.sqrt(np.log(N) / (K * T)), 1 / K)  # Parameters: p_min ∈ [0, 1/K].
        self.w = np.ones(N)  # Initialisation.

    def probabilities(self, xi: np.ndarray) -> np.ndarray:
        """Steps 1 and 2. The caller then draws j_t from p (step 3), and gets a reward (step 4)."""
        K, p_min, w = self.K, self.p_min, self.w
        if self.floor == "lift":
            return algorithm_2(w, xi, p_min)
        W = w.sum()
        return (1 - K * p_min) * (w @ xi) / W + p_min

    def update(self, xi: np.ndarray, j_t: int, r: float) -> None:
        """Steps 5 and 6, after arm `j_t` has paid `r`."""
        N, K, T, delta, p_min = self.N, self.K, self.T, self.delta, self.p_min
        p = self.probabilities(xi)

        r_hat = np.zeros(K)  # Step 5.
        r_hat[j_t] = r / p[j_t]

        y_hat = xi @ r_hat  # Step 6.
        v_hat = (xi / p).sum(axis=1)
        self.w *= np.exp(p_min / 2 * (y_hat + v_hat * np.sqrt(np.log(N / delta) / (K * T))))


def algorithm_2(w: np.ndarray, xi: np.ndarray, p_min: float) -> np.ndarray:
    """Return p′: the weighted advice, with its small entries raised to p_min at the others' cost."""
    W = w.sum()
    p = (w @ xi) / W
    p_prime = np.empty(len(p))
    Delta, l = 0.0, 1.0  # noqa: E741
    for j in np.argsort(p):
        if p[j] * (1 - Delta / l) >= p_min:  # Step 1.
            rest = p >= p[j]
            p_prime[rest] = p[rest] * (1 - Delta / l)
            return p_prime
        p_prime[j] = p_min  # Step 2.
        Delta += p_prime[j] - p[j]
        l -= p[j]  # noqa: E741
    return p_prime  # Reached only by rounding, when p_min = 1/K.


def cluster_advice(d: np.ndarray, K: int) -> np.ndarray:
    """Section 7: return the advice of all K^B experts for a user with the B memberships `d`.

    Expert a shows arm a_b to cluster b, so ξ^a_j is the sum of the d_b for which a_b = j.
    """
    B = len(d)
    xi = np.zeros((K**B, K))
    for i, a in enumerate(product(range(K), repeat=B)):
        for b in range(B):
            xi[i, a[b]] += d[b]
    return xi


class ReferenceExp4:
    """Exp4 (Auer, Cesa-Bianchi, Freund and Schapire 2002), which has no variance term v̂."""

    def __init__(self, N: int, K: int, T: int) -> None:
        self.K = K
        self.gamma = min(1, np.sqrt(K * np.log(N) / ((np.e - 1) * T)))
        self.w = np.ones(N)

    def probabilities(self, xi: np.ndarray) -> np.ndarray:
        """Mix the weighted advice with the uniform distribution."""
        return (1 - self.gamma) * (self.w @ xi) / self.w.sum() + self.gamma / self.K

    def update(self, xi: np.ndarray, j_t: int, r: float) -> None:
        """Raise each expert's weight by its estimated reward, after arm `j_t` has paid `r`."""
        y_hat = xi[:, j_t] * r / self.probabilities(xi)[j_t]
        self.w *= np.exp(self.gamma * y_hat / self.K)
