"""The rivals, held against other implementations on the same sequence of updates."""

import numpy as np
import pytest
from mabwiser.mab import MAB, LearningPolicy
from river import bandit, linear_model, proba

from bandit_core import UCB1, Greedy, HybridLinUCB, LinearThompson, LinUCB, SquareCB, Thompson
from bandit_core.settings import load_settings
from bandit_core.simulator.world import World
from helpers import store_of

RNG = np.random.default_rng(0)
X, ARM = RNG.normal(size=(60, 3)), np.arange(60) % 4
REWARD = (RNG.random(60) < 0.3 + 0.1 * ARM).astype(int)
QUERIES = RNG.normal(size=(200, 3))


def trained(policy, rows=60):
    for x, arm, reward in zip(X[:rows], ARM, REWARD, strict=False):
        policy.update(x, arm, reward)
    return policy


def mabwiser(learning_policy, rows=60, contexts=True):
    theirs = MAB([0, 1, 2, 3], learning_policy)
    theirs.fit(ARM[:rows], REWARD[:rows], X[:rows] if contexts else None)
    return theirs


@pytest.mark.parametrize(
    ("ours", "alpha"),
    [
        (LinUCB(n_features=3, n_arms=4, alpha=0.7, ridge=2), 0.7),
        (Greedy(n_features=3, n_arms=4, ridge=2), 0),
    ],
)
def test_linucb_and_greedy_choose_as_mabwiser_does(ours, alpha):
    theirs, ours = mabwiser(LearningPolicy.LinUCB(alpha=alpha, l2_lambda=2)), trained(ours)
    assert [ours.probabilities(x).argmax() for x in QUERIES] == theirs.predict(QUERIES)


@pytest.mark.parametrize("rows", [9, 18, 31, 60])
def test_ucb1_chooses_as_mabwiser_and_river_do(rows):
    p, river = trained(UCB1(n_arms=4), rows).probabilities(), bandit.UCB(delta=1)
    for arm, reward in zip(ARM[:rows], REWARD, strict=False):
        river.update(arm, reward)
    assert p[mabwiser(LearningPolicy.UCB1(alpha=1), rows, contexts=False).predict()] > 0
    assert p[river.pull([0, 1, 2, 3])] > 0
    assert np.count_nonzero(p) < 3


def shares(choices):
    return np.bincount(choices, minlength=4) / len(choices)


def reseeded(policy, context):
    """Return the choices of one posterior under many seeds."""
    state = policy.to_tree()
    restored = (
        type(policy).from_tree(state | {"parameters": policy.parameters | {"seed": s}})
        for s in range(3000)
    )
    return [twin.probabilities(context).argmax() for twin in restored]


def test_thompson_draws_as_mabwiser_and_river_do():
    ours = shares(reseeded(trained(Thompson(n_arms=4)), None))
    theirs = mabwiser(LearningPolicy.ThompsonSampling(), contexts=False)
    assert ours == pytest.approx(shares([theirs.predict() for _ in range(3000)]), abs=0.04)
    river = bandit.ThompsonSampling(proba.Beta(), seed=1)
    for arm, reward in zip(ARM, REWARD, strict=True):
        river.update(arm, reward)
    assert ours == pytest.approx(shares([river.pull([0, 1, 2, 3]) for _ in range(3000)]), abs=0.04)


def test_linear_thompson_draws_as_mabwiser_does():
    # MABWiser gives every arm's model the same random numbers, so shuffle each arm's draws apart.
    drawn = mabwiser(LearningPolicy.LinTS(alpha=0.8)).predict_expectations(
        np.tile(QUERIES[0], (3000, 1))
    )
    theirs = (
        np.random.default_rng(0)
        .permuted([list(row.values()) for row in drawn], axis=0)
        .argmax(axis=1)
    )
    ours = shares(reseeded(trained(LinearThompson(n_features=3, n_arms=4, alpha=0.8)), QUERIES[0]))
    assert ours == pytest.approx(shares(theirs), abs=0.04)
    assert ours.max() < 0.9


def test_squarecb_weighs_the_gaps_of_rivers_regression():
    models = [linear_model.BayesianLinearRegression(alpha=1, beta=1) for _ in range(4)]
    for x, arm, reward in zip(X, ARM, REWARD, strict=True):
        models[arm].learn_one(dict(enumerate(x)), reward)
    means = np.array([model.predict_one(dict(enumerate(QUERIES[0]))) for model in models])
    expected = 1 / (4 + 10 * np.sqrt(60) * (means.max() - means))
    expected[means.argmax()] += 1 - expected.sum()
    assert trained(SquareCB(n_features=3, n_arms=4)).probabilities(QUERIES[0]) == pytest.approx(
        expected
    )


def test_hybrid_linucb_is_one_ridge_regression_on_shared_and_own_features():
    features, ours = (
        RNG.normal(size=(4, 2)),
        HybridLinUCB(n_features=3, n_arm_features=2, n_arms=4, alpha=0.5),
    )
    for x, arm, reward in zip(X, ARM, REWARD, strict=True):
        ours.update(x, arm, reward, arm_features=features)

    def joint(x, arm):
        return np.kron([*features[arm], *np.eye(4)[arm]], x)

    design = np.array(list(map(joint, X, ARM)))
    inverse = np.linalg.inv(np.eye(18) + design.T @ design)
    for x in QUERIES:
        rows = np.array([joint(x, arm) for arm in range(4)])
        means, spread = rows @ inverse @ design.T @ REWARD, np.diag(rows @ inverse @ rows.T)
        assert ours.greedy(x, arm_features=features).argmax() == means.argmax()
        assert (
            ours.probabilities(x, arm_features=features).argmax()
            == (means + 0.5 * np.sqrt(spread)).argmax()
        )


def test_hybrid_linucb_replays_and_merges():
    blocks = list(World.create(0, 1).day(0, 40_000))
    config = {"replay": {"shards": 3, "sync": "6h", "feedback_delay": "5m"}}
    policy = (
        store_of(blocks).evaluate(load_settings(config, ["linucb_hybrid"])).policy("linucb_hybrid")
    )
    sums, d, k = policy._sums, 6, 30
    gram = sums.totals[1 : 1 + k * k].reshape(k, k).copy()
    for row in sums.rows:
        b = row[d * d + d :][: d * k].reshape(k, d)
        gram -= b @ np.linalg.solve(np.eye(d) + row[: d * d].reshape(d, d), b.T)
    assert policy.rounds > 100
    assert sums.totals[1 + k * k + k :][: k * k] == pytest.approx(gram.ravel())
