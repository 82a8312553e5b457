"""With `better = "lower"`, learners minimise, and every figure stays in the log's direction."""

import numpy as np
import pandas as pd
import pytest

from bandit_core import Policy, evaluate
from costs import gate, learned

LEARNERS = ["exp4p", "exp4", "epsilon_greedy", "thompson", "ucb1", "linucb", "squarecb"]
RATES = np.array([0.3, 0.1, 0.2])
LOWER = {"better": "lower", "arms": ["0", "1", "2"]}


def cost_log(events=12_000, rates=RATES, seed=0):
    rng = np.random.default_rng(seed)
    arm = rng.integers(0, len(rates), events)
    cost = (rng.random(events) < rates[arm]) * 1
    columns = {"time": 1_767_225_600 + 10 * np.arange(events), "arm": arm, "reward": cost}
    return pd.DataFrame(columns | {"propensity": 1 / len(rates), "dear": 0, "cheap": 1})


def fixed(*columns):
    return [{"name": "fixed", "label": column, "column": column} for column in columns]


def deployed(table):
    return table.to_pandas().query("bucket == 'deployment'").set_index("policy")


@pytest.fixture(scope="module")
def result():
    policies = [*fixed("dear", "cheap"), *({"name": name} for name in LEARNERS)]
    replay = {"learn_fraction": 0.5, "seeds": 6}
    return evaluate(cost_log(), {"log": LOWER, "replay": replay, "policy": policies})


def test_every_learner_finds_the_cheapest_arm(result):
    rows = deployed(result.comparisons)
    assert set(rows.verdict[LEARNERS]) == {"better"}
    for name in LEARNERS:
        context = result.context(name, {}) if name not in ("linucb", "squarecb") else [1]
        assert result.policy(name).greedy(context, ["0", "1", "2"]).tolist() == [0, 1, 0]


def test_values_and_lifts_keep_the_logs_direction(result):
    rows = deployed(result.comparisons).loc[["dear", "cheap"]]
    assert list(rows.verdict) == list(rows.anytime_verdict) == ["worse", "better"]
    assert list(rows.value) == list(rows.raw_value) == pytest.approx([0.3, 0.1], abs=0.02)
    assert list(rows.raw_lift) == pytest.approx(list(rows.raw_value - rows.raw_baseline_value))
    assert list(rows.raw_relative_lift) == pytest.approx([0.5, -0.5], abs=0.1)
    for low, high in (("low", "high"), ("anytime_low", "anytime_high")):
        assert all(rows[f"raw_lift_{low}"] < rows.raw_lift)
        assert all(rows.raw_lift < rows[f"raw_lift_{high}"])
    assert "cost -" in result.verdict


def test_regret_is_the_cost_above_the_cheapest_arms(result):
    rows = deployed(result.summary.filter(result.summary["seed"].to_numpy() == 0))
    assert list((rows.regret / rows.matched)[["dear", "cheap"]]) == pytest.approx(
        [0.2, 0], abs=0.03
    )
    assert rows.regret_low["dear"] < 0.2 * rows.matched["dear"] < rows.regret_high["dear"]
    last = deployed(result.metrics).query("seed == 0").loc["dear"].iloc[-1]
    assert last.cumulative_regret == rows.regret["dear"]


@pytest.mark.parametrize("name", ["thompson", "epsilon_greedy"])
def test_a_served_policy_goes_on_minimising_the_costs_that_it_is_told(result, name):
    policy, pool = Policy.from_bytes(result.policy(name).to_bytes()), ["0", "1", "2"]
    for _ in range(600):
        policy.update([1.0], "1", 1.0, pool, probabilities=np.full(3, 1 / 3))
    assert policy.minimises and policy.greedy([1.0], pool).tolist() == [0, 0, 1]


def test_the_forecast_prefers_the_lowest_cost():
    policies = [*fixed("dear"), {"name": "thompson"}]
    found = evaluate(cost_log(6_000), {"log": LOWER, "forecast": {"draws": 4}, "policy": policies})
    rows = found.forecast.to_pandas().set_index("policy").loc[["dear", "thompson"]]
    assert list(rows.value) == pytest.approx([0.3, 0.1], abs=0.03)
    assert list(rows.regret) == pytest.approx([0.2, 0], abs=0.04)
    assert rows.chance_best["thompson"] > 0.9
    assert "earn the most" not in found.verdict and "dear" not in found.verdict


def test_a_policy_with_more_unsubscribes_does_not_pass():
    assert gate(3, factor=1.3) == (0, 1)


def test_importance_weighted_learners_learn_rare_costs():
    shares = learned(4, "lower", ["exp4", "epsilon_greedy"], learning="weighted")
    assert min(shares.values()) > 0.9


def test_a_users_class_is_given_one_less_the_cost():
    name, replay = "own_policies.Weighing", {"learn_fraction": 1, "learning": "weighted"}
    log = cost_log(600)
    sums = evaluate(log, {"log": LOWER, "replay": replay}, policies=[name]).policy(name).sums
    wanted = np.bincount(log.arm[:-1], 3 * (1 - log.reward[:-1]))
    assert [sums[arm] for arm in "012"] == pytest.approx(wanted)


def joined(log):
    """Log each cost of 40 as two later rows of 20, and leave the events' own cells empty."""
    log = log.assign(event_id=log.index, reward=log.reward * 20.0)
    paid = log[log.reward > 0]
    rows = [log.assign(reward=np.nan), *(paid.assign(time=paid.time + s) for s in (1, 2))]
    return pd.concat(rows), {}, {"combine": "sum", "missing": 0}


def counted(log):
    rows = log.assign(time=log.time // 600 * 600, reward=40 * log.reward)
    totals = rows.groupby(["time", "arm", "propensity", "dear"], as_index=False)
    return totals.agg(n=("reward", "size"), reward=("reward", "sum")), {"count": "n"}, {}


@pytest.mark.parametrize("form", [joined, counted])
def test_costs_in_a_range_may_be_joined_or_counted(form):
    log, settings, rewards = form(cost_log(6_000))
    config = {
        "log": LOWER | settings | {"reward_range": [0, 40]},
        "rewards": rewards,
        "replay": {"learn_fraction": 0.5},
        "policy": [*fixed("dear"), {"name": "thompson"}],
    }
    rows = deployed(evaluate(log, config).comparisons)
    assert list(rows.verdict) == ["worse", "better"]
    assert list(rows.raw_value) == pytest.approx([12, 4], abs=1.5)
