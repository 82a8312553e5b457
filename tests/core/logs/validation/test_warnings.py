"""Logs that read without a flaw and would yet give a wrong answer, beside sound ones like them."""

import numpy as np
import pandas as pd
import pytest

from bandit_core import InputError, evaluate
from helpers import assert_same_results, inspected, row_of


def log_of(rates=(0.05, 0.1, 0.05), count=9000, seed=0):
    rng = np.random.default_rng(seed)
    arm = rng.integers(len(rates), size=count)
    reward = 1 * (rng.random(count) < np.take(rates, arm))
    return pd.DataFrame(
        {
            "time": 10**9 + 30 * np.arange(count),
            "arm": arm,
            "reward": reward,
            "prob": 1 / len(rates),
        }
    )


@pytest.fixture
def said(tmp_path):
    """Return all that is said of some files, having checked that `inspect` said it first."""

    def say(*frames, config=None):
        for file in tmp_path.iterdir():
            file.unlink()
        for number, frame in enumerate(frames):
            frame.to_csv(tmp_path / f"{number}.csv", index=False)
        config = {"policy": [{"name": "uniform"}]} | (config or {})
        foreseen = inspected(tmp_path, config)["warnings"]
        try:
            warnings = evaluate(tmp_path, config).warnings
        except InputError as error:
            assert foreseen[0] == f"A run will refuse this log. {error}"
            return f"Refused: {error}"
        assert warnings[: len(foreseen)] == foreseen
        return " ".join(warnings)

    return say


def changed(log, rows, **values):
    log = log.astype(dict.fromkeys(values, object))
    log.loc[rows, list(values)] = list(values.values())
    return log


@pytest.mark.parametrize(
    ("value", "remedy"), [(7, "`reward_range`"), (-1, "`reward_range`"), (None, "`missing`")]
)
def test_rows_dropped_for_their_reward_are_judged_against_the_rewarded(said, value, remedy):
    log = log_of()
    assert said(changed(log, log.index[:4], reward=value)) == ""
    assert said(changed(log_of((0.002,) * 3), [0], reward=value)) == ""
    refusal = said(
        changed(log, log.index[:12], reward=value), config={"log": {"max_reject_rate": 1}}
    )
    assert refusal.startswith("Refused: Dropping 12 rows")
    assert remedy in refusal


def test_other_rejects_matter_if_they_fall_on_the_rewarded(said):
    log = log_of()
    assert said(changed(log, log.index[::30], prob=None)) == ""
    assert "rewarded rows are unusable" in said(
        changed(log, log.index[log.reward == 1][::10], prob=None)
    )


@pytest.mark.parametrize("low", [0, -1])
def test_a_click_that_repeats_its_impressions_id_is_refused_and_a_duplicate_is_not(said, low):
    log, config = log_of().reset_index(names="event_id"), {"log": {"reward_range": [low, 1]}}
    clicks, shown = log[log.reward == 1].eval("time = time + 5"), log.assign(reward=0)
    for files in ([pd.concat([shown, clicks])], [shown, clicks], [clicks, shown]):
        assert "set `combine` under [rewards]" in said(*files, config=config)
    assert said(log, log, config=config).endswith("Take any link or copy out of the log.")
    assert said(log, clicks, shown.eval("time = time + 9"), config=config) == ""


def test_a_count_of_impressions_is_named_and_a_feature_is_not(said):
    log, rng = log_of(), np.random.default_rng(1)
    many = rng.integers(20, 60, len(log))
    assert "Set `count` =" in said(log.assign(Impressions=many))
    assert "Set `count` =" in said(log.assign(views=many).rename(columns={"reward": "clicks"}))
    assert "Set `count` =" in said(log.assign(n=many, reward=rng.binomial(many, 0.05)))
    assert said(log.assign(views=many)) == said(log.assign(impressions=1)) == ""
    assert said(log.assign(impressions=many), config={"log": {"context": ["impressions"]}}) == ""


def test_pooled_positions_are_named_until_one_is_chosen(said):
    log = log_of().eval("slot = time % 7")
    assert 'set `position` = "slot"' in said(log)
    assert 'set `position` = "slot"' in said(log[:4000].assign(slot=1), log[4000:].assign(slot=2))
    assert said(log.assign(slot=1)) == ""
    assert said(log, config={"log": {"position": "slot", "positions": [1, 2, 3]}}) == ""


@pytest.mark.parametrize("timed", [True, False])
def test_arms_that_come_and_go_are_blamed_on_the_pool(said, timed):
    log, config = log_of(), {} if timed else {"log": {"time": "none"}}
    one_goes = log.assign(arm=log.arm.where((log.arm < 2) | (log.index < 6000), 3))
    for files in ([one_goes], [one_goes[:3000], one_goes[3000:]]):
        assert "`pool`" in (found := said(*files, config=config))
        assert "propensit" not in found
    assert said(log[:3000], log[3000:], config=config) == ""
    assert "propensit" in said(log.assign(prob=0.2), config=config)


def test_neither_a_stray_time_nor_a_rare_arm_is_taken_for_coming_and_going(said):
    assert said(changed(log_of(), [0], time=9 * 10**8)) == ""
    assert "`pool`" not in said(log_of((0.1,) * 600, 3000))


def by_day(seed=0):
    return log_of((0.1,) * 3, seed=seed).eval("time = time // 86400 * 86400")


@pytest.mark.parametrize("keys", [["reward"], ["arm"], ["reward", "arm"], ["arm", "reward"]])
def test_sorted_ties_are_named_and_shuffling_undoes_any_order(said, tmp_path, keys):
    log, config = (
        by_day(),
        {"replay": {"ties": "shuffle", "learn_fraction": 0.5}, "policy": [{"name": "ucb1"}]},
    )
    assert said(log) == ""
    expected = evaluate(tmp_path, config)
    assert row_of(expected.summary, bucket="deployment")["snips"] == pytest.approx(0.1, abs=0.02)
    apart = [part for _, part in log.groupby(keys[0])]
    for files in (
        [log.sort_values(["time", *keys], ascending=False)],
        [log.sort_values(keys)],
        apart,
    ):
        assert 'ties = "shuffle"' in said(*files)
        assert "ties" not in said(*files, config=config)
        assert_same_results(evaluate(tmp_path, config), expected)


def test_a_few_ties_sorted_by_reward_are_seen_and_a_logger_with_favourites_is_not(said):
    assert "sorted by reward" in said(
        log_of().eval("time = time // 90").sort_values(["time", "reward"]).eval("time = time * 90")
    )
    log = by_day()
    favourite = np.random.default_rng(1).random(len(log)) < 0.85
    log = log.assign(arm=log.arm.where(~favourite, log.index // 500 % 3))
    log["prob"] = 0.05 + 0.85 * (log.arm == log.index // 500 % 3)
    assert "ties" not in said(log)


def test_a_given_distribution_is_scored_as_given_once_that_is_asked(said, tmp_path):
    log = log_of((0.5, 0.1, 0.1)).assign(pool="0|1|2", new="[0.4, 0.3, 0.3]", even="[0.5, 0.5, 0]")

    def config(column="new", **more):
        return {"policy": [{"name": "fixed", "column": column} | more]}

    assert "greedy = false" in said(log, config=config())
    assert said(log, config=config("even")) == said(log, config=config(greedy=True)) == ""
    result = evaluate(tmp_path, config(greedy=[True, False]))
    assert result.summary["snips"].to_pylist()[1::2] == pytest.approx([0.5, 0.26], abs=0.02)
    assert result.policy("fixed greedy=False").greedy([[0.4, 0.3, 0.3]]).tolist() == [0.4, 0.3, 0.3]
