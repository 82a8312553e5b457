import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandit_core import ClusterExp4, ClusterExp4P, EpsilonGreedy, Exp4, Exp4P, InputError, Policy
from bandit_core.base.packing import POLICY, VERSIONS, pack
from bandit_core.policies.parts.floors import lift_floor

CLASSES = {"exp4p": (Exp4P, ClusterExp4P), "exp4": (Exp4, ClusterExp4)}


@pytest.mark.parametrize("form", ["explicit", "clustered"])
@pytest.mark.parametrize("variant", ["exp4p-lift", "exp4p-mix", "exp4-mix"])
def test_reference_traces(shared, variant, form):
    trace = json.loads((shared / "vectors" / f"{variant}-{form}.json").read_text())
    rounds, algorithm = trace.pop("rounds"), trace.pop("algorithm")
    if algorithm == "exp4":
        del trace["floor"], trace["delta"]
    policy = CLASSES[algorithm][form == "clustered"](**trace)
    for played in rounds:
        context = played.get("advice") or played["memberships"]
        assert policy.probabilities(context) == pytest.approx(played["probabilities"], abs=1e-9)
        policy.update(context, played["arm"], played["reward"])
    assert policy.rounds == len(rounds)


def lifted(mixture, p_min):
    p = np.empty(len(mixture))
    lift_floor(np.array(mixture, float), p_min, p)
    return p


def test_reference_cases_of_algorithm_2(shared):
    for case in json.loads((shared / "vectors" / "lift.json").read_text()):
        got = lifted(case["mixture"], case["p_min"])
        assert got == pytest.approx(case["probabilities"], abs=1e-9)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30).filter(sum), st.floats(0, 1))
def test_lifting_without_a_sort_is_algorithm_2(weights, share):
    mixture, p_min = np.array(weights) / sum(weights), share / len(weights)
    expected, added, left = np.full(len(mixture), p_min), 0.0, 1.0
    order = np.argsort(mixture)
    for rank, j in enumerate(order):
        if mixture[j] * (1 - added / left) >= p_min:
            expected[order[rank:]] = mixture[order[rank:]] * (1 - added / left)
            break
        added, left = added + p_min - mixture[j], left - mixture[j]
    assert lifted(mixture, p_min) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("horizon", [200, None])
@pytest.mark.parametrize("algorithm", CLASSES)
def test_cluster_form_equals_every_expert_enumerated(algorithm, horizon):
    rng = np.random.default_rng(0)
    explicit = CLASSES[algorithm][0](n_experts=27, n_arms=3, horizon=horizon)
    clustered = CLASSES[algorithm][1](n_clusters=3, n_arms=3, horizon=horizon)
    shows = np.eye(3)[list(itertools.product(range(3), repeat=3))]
    for _ in range(200):
        d = rng.dirichlet(np.ones(3))
        p = clustered.probabilities(d)
        assert p == pytest.approx(explicit.probabilities(d @ shows), abs=1e-12)
        arm = rng.choice(3, p=p)
        explicit.update(d @ shows, arm, d[arm])
        clustered.update(d, arm, d[arm])


def test_without_a_horizon_the_round_count_stands_for_it():
    stream = ClusterExp4P(n_clusters=1, n_arms=2)
    fixed = ClusterExp4P(n_clusters=1, n_arms=2, horizon=50)
    for policy, t in itertools.product((stream, fixed), range(50)):
        policy.update([1], t % 2, t % 2, probabilities=[0.3, 0.7])
    assert stream.probabilities([1]).tolist() == fixed.probabilities([1]).tolist()
    rate, bonus = math.sqrt(math.log(2) / 100) / 2, math.sqrt(math.log(2 / 0.01) / 100)
    lead = rate * (25 / 0.7 + bonus * (50 / 0.7 - 50 / 0.3))
    assert stream.probabilities([1])[1] == pytest.approx(1 / (1 + math.exp(-lead)))


def test_a_new_arm_starts_at_the_mean_of_its_pool_and_a_returning_arm_keeps_its_own():
    policy = ClusterExp4(n_clusters=1, n_arms=2, gamma=0.0, learning_rate=1.0)
    policy.update([1], "a", 1.0, pool="ab", probabilities=[0.5, 0.5])  # a: 2, b: 0
    policy.update([1], "c", 0.5, pool="ac", probabilities=[0.5, 0.5])  # c joins at 2, then 3
    weights = np.exp([2, 0, 3, 5 / 3])
    assert policy.probabilities([1], pool="abcd") == pytest.approx(weights / weights.sum())


def test_the_floor_is_capped_by_the_pool_and_a_useless_floor_is_reported():
    policy = ClusterExp4P(n_clusters=1, n_arms=2, horizon=100, p_min=0.4)
    policy.update([1], 0, 1.0)
    assert policy.probabilities([1], pool=range(5)) == pytest.approx([0.2] * 5)
    with pytest.warns(UserWarning, match="plays uniformly"):
        ClusterExp4P(n_clusters=5, n_arms=21, horizon=10)


def test_a_thousand_clusters_never_form_their_experts():
    policy = ClusterExp4P(n_clusters=1000, n_arms=50, horizon=10**9)
    assert math.isclose(policy.probabilities(np.ones(1000)).sum(), 1)


def test_epsilon_greedy_shares_ties_whatever_their_position():
    policy = EpsilonGreedy(n_clusters=2, n_arms=4, epsilon=0.2)
    for arm in (1, 3):
        policy.update([1, 0], arm, 1.0, probabilities=[0.25] * 4)
    assert policy.probabilities([1, 0]) == pytest.approx([0.05, 0.45, 0.05, 0.45])
    assert policy.greedy([0, 1]) == pytest.approx([0.25] * 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.update([1, 0], 0, 1.5), r"\[0, 1\]"),
        (lambda p: p.update([1, 0], 0, math.nan), r"\[0, 1\]"),
        (lambda p: p.update([1, 0], 9, 1), "not in the pool"),
        (lambda p: p.update([1], 0, 1), "shape"),
        (lambda p: p.update([0, 0], 0, 1), "not all zero"),
        (lambda p: p.update([1, 0], 0, 1, pool=[0, 0]), "twice"),
        (lambda p: ClusterExp4P(n_clusters=2, n_arms=3, delta=2), "`delta` = 2"),
        (lambda p: ClusterExp4P(n_clusters=2, n_arms=3, horizn=2), "Did you mean `horizon`"),
        (lambda p: Exp4P.from_bytes(p.to_bytes()), "ClusterExp4P, not Exp4P"),
        (lambda p: Policy.from_bytes(p.to_bytes()[:40]), "cut short"),
    ],
)
def test_wrong_calls_name_the_cause_and_change_nothing(call, message):
    policy = ClusterExp4P(n_clusters=2, n_arms=3)
    with pytest.raises(InputError, match=message):
        call(policy)
    assert policy.rounds == 0


def test_state_from_a_later_release_is_refused():
    version = VERSIONS[POLICY]
    later = pack({}, POLICY).replace(b'"format": %d' % version, b'"format": %d' % (version + 1))
    with pytest.raises(InputError, match="Upgrade"):
        Policy.from_bytes(later)
