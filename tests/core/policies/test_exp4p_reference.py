"""The plain reference against worked values and stored traces, and the compiled classes against it."""

import json

import numpy as np
import pytest

from bandit_core import ClusterExp4, ClusterExp4P, Exp4, Exp4P
from bandit_core.policies.exp4p_reference import (
    ReferenceExp4,
    ReferenceExp4P,
    algorithm_2,
    cluster_advice,
)

VARIANTS = ["exp4p-lift", "exp4p-mix", "exp4-mix"]
ADVICE = np.array([[1, 0], [0.5, 0.5]])


def reference_of(variant, N, K, T, delta):
    algorithm, floor = variant.split("-")
    return ReferenceExp4(N, K, T) if algorithm == "exp4" else ReferenceExp4P(N, K, T, delta, floor)


def test_a_worked_round_of_algorithm_1():
    # p_min = √(ln 2 / 16) = 0.208139, and √(ln(N/δ) / KT) = √(ln 4 / 16) = 0.294353.
    reference = ReferenceExp4P(N=2, K=2, T=8, delta=0.5, floor="mix")
    # p = 0.583723 × (0.75, 0.25) + 0.208139.
    assert reference.probabilities(ADVICE) == pytest.approx([0.645931, 0.354069], abs=2e-6)
    reference.update(ADVICE, 0, 1.0)
    # ŷ = (1.548154, 0.774077) and v̂ = (1.548154, 2.186230), so ln w = (0.208540, 0.147529).
    assert reference.w == pytest.approx([1.231878, 1.158967], abs=2e-6)
    assert reference.probabilities(ADVICE)[0] == pytest.approx(0.650381, abs=2e-6)


def test_a_worked_round_of_exp4():
    # γ = √(2 ln 2 / (8 (e − 1))) = 0.317567, so p_0 = 0.682433 × 0.75 + 0.158784.
    reference = ReferenceExp4(N=2, K=2, T=8)
    assert reference.probabilities(ADVICE)[0] == pytest.approx(0.670608, abs=2e-6)
    reference.update(ADVICE, 0, 1.0)
    # ln w = 0.158784 × (1, 0.5) / 0.670608.
    assert np.log(reference.w) == pytest.approx([0.236776, 0.118388], abs=2e-6)


@pytest.mark.parametrize(
    ("mixture", "p_min", "expected"),
    [
        ([0.5, 0.3, 0.2], 0.1, [0.5, 0.3, 0.2]),
        ([0.6, 0.35, 0.05], 0.1, [0.6 * 18 / 19, 0.35 * 18 / 19, 0.1]),  # Δ = 0.05 and l = 0.95.
        ([0.7, 0.2, 0.1, 0], 0.19, [0.43, 0.19, 0.19, 0.19]),  # Raising two takes 0.2 below p_min.
        ([1, 0, 0], 1 / 3, [1 / 3] * 3),
    ],
)
def test_worked_cases_of_algorithm_2(mixture, p_min, expected):
    assert algorithm_2(np.ones(1), np.array([mixture]), p_min) == pytest.approx(expected, abs=1e-12)


def test_the_cluster_experts_are_every_choice_of_an_arm_for_each_cluster():
    advice = cluster_advice(np.array([0.25, 0.75]), K=2)
    assert advice.tolist() == [[1, 0], [0.25, 0.75], [0.75, 0.25], [0, 1]]


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_compiled_classes_equal_the_reference(variant, clustered):
    B, K, T, delta = 2, 4, 600, 0.9
    N = K**B if clustered else 6
    size = {"n_clusters": B} if clustered else {"n_experts": N}
    if variant == "exp4-mix":
        policy = (ClusterExp4 if clustered else Exp4)(**size, n_arms=K, horizon=T)
    else:
        kind, floor = ClusterExp4P if clustered else Exp4P, variant.split("-")[1]
        policy = kind(**size, n_arms=K, horizon=T, delta=delta, floor=floor)
    reference, rng, least = reference_of(variant, N, K, T, delta), np.random.default_rng(0), 1.0
    for _ in range(2 * T):
        if clustered:
            context = rng.dirichlet([0.5] * B)
            xi = cluster_advice(context, K)
        else:
            context = xi = np.vstack([np.eye(K)[0], rng.dirichlet([0.3] * K, N - 1)])
        p = reference.probabilities(xi)
        assert policy.probabilities(context) == pytest.approx(p, abs=1e-9)
        # Arm 0 is played more than p says, or the variance term would keep the others off the floor.
        arm = rng.choice(K, p=p) if rng.random() < 0.2 else 0
        reward = rng.uniform(0.9, 1) if arm == 0 else rng.uniform(0, 0.1)
        reference.update(xi, arm, reward)
        policy.update(context, arm, reward)
        least = min(least, p.min())
    assert least < 0.05, "The weights must move far from uniform."
    if variant == "exp4p-lift":
        assert least == reference.p_min, "Algorithm 2 must have had an arm to raise."


@pytest.mark.parametrize("form", ["explicit", "clustered"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_reference_equals_the_stored_traces(shared, variant, form):
    trace = json.loads((shared / "vectors" / f"{variant}-{form}.json").read_text())
    K = trace["n_arms"]
    N = trace["n_experts"] if form == "explicit" else K ** trace["n_clusters"]
    reference = reference_of(variant, N, K, trace["horizon"], trace["delta"])
    for played in trace["rounds"]:
        if form == "explicit":
            xi = np.array(played["advice"])
        else:
            xi = cluster_advice(played["memberships"], K)
        assert reference.probabilities(xi) == pytest.approx(played["probabilities"], abs=1e-9)
        reference.update(xi, played["arm"], played["reward"])


def test_the_reference_equals_the_stored_cases_of_algorithm_2(shared):
    for case in json.loads((shared / "vectors" / "lift.json").read_text()):
        got = algorithm_2(np.ones(1), np.array([case["mixture"]]), case["p_min"])
        assert got == pytest.approx(case["probabilities"], abs=1e-9)
