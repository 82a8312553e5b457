"""A quick, seeded part of benchmarks/forecasts.py, and worlds that the forecast must doubt."""

from functools import partial

import numpy as np
import pytest

import forecast_worlds as worlds
from bandit_core.settings import load_settings
from forecasts import against_live, evaluated, when_arms_pay_alike
from helpers import store_of

QUICK = ["epsilon_greedy", "thompson", "squarecb"]


def forecast_of(known, policies=QUICK, **settings):
    return evaluated(known, policies, **settings)[0]


@pytest.mark.parametrize("world", ["ageing", "greedy_logger"])
def test_the_forecast_is_much_nearer_to_live_runs_than_the_replay(world):
    make = partial(getattr(worlds, world), count=40_000)
    found = against_live(make, 2, QUICK, learn_fraction=1).mean()
    assert found.forecast < 0.6 * found.replay
    assert found.covers >= 0.8
    assert found.trusted == 1


def test_the_papers_way_of_deploying_is_forecast_too():
    make = partial(worlds.front_page, count=30_000)
    found = against_live(make, 1, ["exp4p"], learn_fraction=0.5, seeds=1, runs=4).mean()
    assert found.split < 0.1
    assert (found.covers, found.split_covers, found.value_covers, found.trusted) == (1, 1, 1, 1)


def test_heavy_repeat_users_do_not_hide_how_the_arms_differ():
    make = partial(worlds.repeat_users, count=30_000)
    found = against_live(make, 1, ["exp4", "epsilon_greedy"], 1, seeds=1, runs=4, draws=4).mean()
    assert found.forecast < 0.1
    assert (found.covers, found.trusted) == (1, 1)


def test_users_who_keep_their_arm_count_once():
    rng = np.random.default_rng(0)
    known = worlds.repeat_users(rng, 10_000, 200, keep_arm=True)
    columns = known.block.columns
    whose = np.unique(columns["user"], return_inverse=True)[1]
    columns["reward"][:] = rng.random(10_000) < rng.beta(1, 5, 200)[whose]  # Arms pay alike.
    (row,) = forecast_of(known, ["thompson"], draws=4).forecast.to_pylist()
    assert row["normalized_value_low"] <= 1


def test_a_wide_context_is_modelled_whole_or_else_doubted(monkeypatch):
    known = worlds.wide(np.random.default_rng(0), 20_000, 60, arms=3, rate=0.3)
    (row,) = forecast_of(known, ["uniform"], draws=2).forecast.to_pylist()
    assert row["regret"] == pytest.approx(known.means.max(axis=1).mean() - known.uniform, rel=0.1)
    assert row["trusted"]

    monkeypatch.setattr("bandit_core.forecast.basis._COMPONENTS", 8)
    assert_doubted(forecast_of(known, ["uniform"], draws=2), "name fewer columns in `context`")
    useless = worlds.wide(np.random.default_rng(1), 20_000, 60).block.columns["numbers"]
    known.block.columns["numbers"] = useless
    assert forecast_of(known, ["uniform"], draws=2).forecast["trusted"][0].as_py()


def test_held_out_loss_chooses_trees_for_real_rows(shared):
    make = partial(worlds.labelled, path=shared / "data" / "uci" / "satimage.tsv.gz")
    found = against_live(make, 1, ["exp4", "epsilon_greedy", "thompson"], learn_fraction=1).mean()
    assert (found.forecast < 0.4 * found.replay, found.trees) == (True, 1)
    assert found.value_covers == 1


def test_where_arms_pay_alike_no_policy_beats_uniform_and_the_check_stays_quiet():
    beats, trusted = when_arms_pay_alike(8, 10_000, QUICK)
    assert (beats, trusted) == (0, 1)


def test_a_logger_that_knows_more_than_the_context_does_not_flatter_its_favourites():
    known = worlds.knowing_logger(np.random.default_rng(0), 40_000)
    (row,) = forecast_of(known, ["uniform"], draws=4).forecast.to_pylist()
    assert known.block.columns["reward"].mean() > 1.4 * known.means.mean()
    assert row["value"] == pytest.approx(known.means.mean(), rel=0.06)
    assert row["normalized_value_low"] < 1 < row["normalized_value_high"] < 1.00001


def test_a_sample_of_a_large_log_gives_what_all_of_it_gives(monkeypatch):
    known = worlds.stepped(np.random.default_rng(0), 60_000)
    whole = forecast_of(known, ["thompson"], draws=4).forecast.to_pylist()[0]
    monkeypatch.setattr("bandit_core.forecast.sample._MOST_EVENTS", 6000)
    part = forecast_of(known, ["thompson"], draws=4).forecast.to_pylist()[0]
    assert part["value_low"] < whole["value"] < part["value_high"] < 1.3 * part["value"]
    assert part["value"] != whole["value"]
    assert part["constant_loss"] == pytest.approx(whole["constant_loss"], rel=0.08)


def assert_doubted(result, words):
    assert result.forecast["trusted"].to_pylist() == [False] * len(result.forecast)
    assert words in result.forecast["doubts"][0].as_py()
    assert result.verdict.startswith("Measured by replay: ")
    assert "\nThe forecast is not to be trusted, because " in result.verdict
    assert any(words in warning for warning in result.warnings)


def test_a_policy_that_knows_what_the_model_cannot_is_caught_by_the_twin_replay():
    rng = np.random.default_rng(0)
    liked = np.eye(4, dtype=np.float32)[rng.integers(4, size=10_000)]
    known = worlds.logged(rng, 0.1 + 0.15 * liked, advice=liked[..., None])
    fixed = [{"name": "fixed", "column": "pick"}]
    result = configured(known, {"policy": fixed})
    assert_doubted(result, "the replay of fixed earns 0.2")

    # Named as an expert's advice, the column is part of the model.
    result = configured(known, {"policy": [*fixed, {"name": "exp4"}], "log": {"advice": ["pick"]}})
    follower, learner = result.forecast.to_pylist()
    assert follower["trusted"]
    assert follower["value_low"] < 0.25 < follower["value_high"]
    assert 0.2 < learner["value"] < follower["value"]


def configured(known, config):
    return store_of([known.block]).evaluate(load_settings(config, forecast=True))


def test_rewards_that_change_faster_than_the_model_are_doubted():
    known = worlds.switching(np.random.default_rng(0), 40_000, periods=500)
    known = worlds.logged(np.random.default_rng(1), (3 * known.means).clip(0, 1))
    assert_doubted(forecast_of(known, ["thompson"], draws=2), "change over time faster")


def test_arms_with_too_little_data_are_doubted():
    known = worlds.logged(np.random.default_rng(0), np.full((3000, 50), 0.02))
    assert_doubted(forecast_of(known, ["thompson"], draws=2), "50 of 50 arms have too little data")
