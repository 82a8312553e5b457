"""One model over context × arm features, from each source of those features."""

import json

import numpy as np
import pytest

from bandit_core import InputError, LinearThompson, LinUCB, Policy, evaluate
from bandit_core.conformance import check_policy
from helpers import START, assert_same_results, row_of, write_csv, write_jsonl, write_parquet

SHARING = ["linucb", "linear_thompson", "squarecb", "greedy"]
TOPICS = np.random.default_rng(1).choice(["tea", "cars"], 1200).tolist()
RNG = np.random.default_rng(0)
# An arm is shown about ten times, so only what arms share can be learned. The best earns 0.48.
ROWS = [
    {"timestamp": START + i, "arm": arm, "propensity": 0.25, "pool": pool, "young": young}
    | {"reward": int(RNG.random() < (0.5 if young == (TOPICS[arm] == "cars") else 0.1))}
    for i in range(12_000)
    for pool, young in [(list(range(i // 40 * 4, i // 40 * 4 + 4)), int(RNG.integers(2)))]
    for arm in [int(RNG.choice(pool))]
]


def config_of(*names, **sections):
    policies = [{"name": name} | ({"shared": True} if name in SHARING else {}) for name in names]
    return {"replay": {"learn_fraction": 0.5}, "policy": policies} | sections


def with_a_table(folder):
    table = write_parquet(folder / "arms", [{"id": i, "topic": t} for i, t in enumerate(TOPICS)])
    sections = {
        "log": {"context": ["young"]},
        "arm_features": {"path": table, "columns": ["topic"]},
    }
    return write_parquet(folder / "log", ROWS), sections


def with_objects(write):
    def make(folder):
        rows = [
            row | {"pool": [{"id": a, "topic": TOPICS[a]} for a in row["pool"]]} for row in ROWS
        ]
        return write(folder / "log", rows), {"log": {"context": ["young"]}}

    return make


def with_vw_actions(folder):
    def example(row):
        label = {row["arm"]: f"0:{-row['reward']}:0.25"}
        actions = (f"{label.get(a, '')} 'i{a}|item {TOPICS[a]}\n" for a in row["pool"])
        return f"shared |user young:{row['young']}\n{''.join(actions)}\n"

    (folder / "log").write_text("".join(map(example, ROWS)))
    return folder / "log", {}


def with_dsjson_actions(folder):
    def decision(row):
        place, items = (
            row["pool"].index(row["arm"]),
            [{"_tag": a, "topic": TOPICS[a]} for a in row["pool"]],
        )
        label = {"_label_cost": -row["reward"], "_label_probability": 0.25, "_labelIndex": place}
        order = [place + 1, *(j + 1 for j in range(4) if j != place)]
        return label | {"a": order, "c": {"young": row["young"], "_multi": items}}

    return write_jsonl(folder / "log", map(decision, ROWS)), {}


@pytest.mark.parametrize(
    "source",
    [
        with_a_table,
        with_objects(write_jsonl),
        with_objects(write_parquet),
        with_vw_actions,
        with_dsjson_actions,
    ],
    ids=["table", "JSON objects", "structs", "vw_adf", "dsjson"],
)
def test_arms_that_were_never_shown_are_ranked(tmp_path, source):
    log, sections = source(tmp_path)
    names = [*SHARING[:3], "linucb_hybrid"] if sections else ["squarecb"]
    found = evaluate(log, config_of(*names, **sections))
    for name in names:
        least = 0.38 if name == "linucb_hybrid" else 0.43
        assert row_of(found.summary, policy=name, bucket="deployment")["snips"] > least, name
    if sections:
        policy = Policy.from_bytes(found.policy("squarecb").to_bytes())
        features = found.arm_features([{"id": "x", "topic": "tea"}, {"id": "y", "topic": "cars"}])
        for young in (0, 1):
            x = found.context("squarecb", {"young": young})
            assert policy.greedy(x, ["x", "y"], arm_features=features)[young] == 1


def test_the_forecast_knows_the_features_and_the_files_do_not_matter(tmp_path):
    log, sections = with_objects(write_jsonl)(tmp_path)
    config = config_of("squarecb", "thompson", forecast={"draws": 4}, **sections)
    found = evaluate(log, config)
    row = row_of(found.forecast, policy="squarecb")
    assert row["trusted"] and row["value"] == pytest.approx(0.47, abs=0.03)
    assert row_of(found.forecast, policy="thompson")["value"] == pytest.approx(0.3, abs=0.02)
    rows = list(map(json.loads, log.read_text().splitlines()))
    (tmp_path / "parts").mkdir()
    for first in range(0, len(rows), 4321):
        write_parquet(tmp_path / "parts" / f"{first:05}", rows[first : first + 4321])
    assert_same_results(evaluate(tmp_path / "parts", config), found, ["summary", "forecast"])


@pytest.mark.parametrize("name", SHARING)
def test_shared_policies_conform(name):
    check_policy(name, shared=True)


def test_the_shared_model_is_a_ridge_regression_before_and_after_a_merge():
    rng, policy = (
        np.random.default_rng(0),
        LinUCB(n_features=3, n_arms=4, shared=True, n_arm_features=2, ridge=2),
    )
    sampler = LinearThompson(n_features=3, n_arms=4, shared=True, n_arm_features=2, ridge=2)
    gram, moment = 2 * np.eye(6), np.zeros(6)
    for step in range(300):
        x, features, arm, reward = (
            rng.normal(size=3),
            rng.normal(size=(4, 2)),
            step % 4,
            rng.random(),
        )
        z = np.array([np.kron(row, x) for row in features])
        means = z @ np.linalg.solve(gram, moment)
        bounds = means + np.sqrt((z * np.linalg.solve(gram, z.T).T).sum(axis=1))
        assert policy.probabilities(x, arm_features=features).argmax() == bounds.argmax()
        for learner in (policy, sampler):
            view = learner.pool_view(list("0123"), features)
            assert learner.score_contexts(view, x[:, None].copy())[:, 0] == pytest.approx(means)
            learner.update(x, arm, reward, arm_features=features)
        gram, moment = gram + np.outer(z[arm], z[arm]), moment + reward * z[arm]
        if step % 50 == 0:
            policy.after_merge()


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([{"id": 1, "x": 0}, {"id": 2, "x": 1}, {"id": 1, "x": 1}], "different rows for the arm 1"),
        ([{"id": 1, "x": 0}, {"id": "", "x": 1}], "line 3"),
        ([{"sku": 1, "x": 0}], r"Set `arm` under \[arm_features\]"),
        (None, r"needs features of the arms.*\[arm_features\]"),
    ],
)
def test_a_table_that_cannot_serve_is_refused(tmp_path, rows, said):
    section = {"path": write_csv(tmp_path / "arms.csv", rows)} if rows else {}
    with pytest.raises(InputError, match=said):
        evaluate(
            write_parquet(tmp_path / "log", ROWS[:99]), config_of("greedy", arm_features=section)
        )
