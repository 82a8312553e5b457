"""What the sentence and the warnings say, and do not say."""

import re

import numpy as np
import pytest

from bandit_core import evaluate
from bandit_core.simulator.stationary import Stationary, block_of
from harness import deployed, picking, replayed

LEARNERS = ["exp4p", "thompson"]


def logged(rates, logging=(0.5, 0.5), count=20_000, seed=0):
    block = Stationary(np.array([rates]), np.array([logging])).log(
        np.random.default_rng(seed), count
    )
    block.columns["advice"] = picking(0, len(rates), count)
    return block


def test_one_seed_ranks_no_learner_against_another_and_names_the_remedy():
    block = logged([0.4, 0.1])
    verdict = replayed(block, LEARNERS).verdict
    assert re.match(r"\w+ beats uniform .*, as does \w+\. One seed .* use --seeds 8\.$", verdict)
    against = replayed(block, LEARNERS, baseline="exp4p").verdict
    assert against.startswith("The deployment bucket has no verdict against exp4p yet. One seed")
    ranked = replayed(block, LEARNERS, seeds=8).verdict
    assert "is ahead" in ranked
    assert "--seeds" not in ranked + replayed(block, ["fixed"]).verdict


def test_seeds_that_all_learn_alike_are_no_better_than_one():
    settings = {"seeds": 3, "learn_fraction": 1, "learning": "weighted"}
    verdict = replayed(logged([0.4, 0.1], count=2000), ["exp4", "ucb1"], **settings).verdict
    assert "is ahead" not in verdict
    assert verdict.endswith("lower `learn_fraction`.")


def test_a_policy_that_does_not_learn_loses_no_power_to_seeds():
    one, eight = (
        deployed(replayed(logged([0.11, 0.1]), ["fixed"], seeds=n).comparisons) for n in (1, 8)
    )
    assert eight["lift_high"] - eight["lift_low"] <= 1.02 * (one["lift_high"] - one["lift_low"])


def test_anytime_changes_the_sentence_and_no_table():
    block = logged([0.103, 0.1], seed=3)
    once, often = (replayed(block, ["fixed"], anytime=flag) for flag in (False, True))
    assert once.comparisons.equals(often.comparisons)
    row = deployed(once.comparisons)
    assert (row["verdict"], row["anytime_verdict"]) == ("better", "unclear")
    assert row["lift_anytime_low"] < row["lift_low"] < row["lift_high"] < row["lift_anytime_high"]
    assert "beats uniform" in once.verdict
    assert "cannot tell fixed from uniform" in often.verdict
    assert "95% anytime interval" in often.verdict


def test_the_anytime_verdict_waits_for_enough_rewards():
    arm = np.arange(40) % 2
    row = deployed(
        replayed(block_of(arm, 1 - arm, 2, advice=picking(0, 2, 40)), ["fixed"]).comparisons
    )
    assert (row["verdict"], row["anytime_verdict"]) == ("better", "unclear")


@pytest.mark.parametrize(
    ("logging", "words"),
    [
        ((0.05, 0.05, 0.9), "fixed does worse than the policy that made the log (-"),
        ((0.2, 0.7, 0.1), "fixed also beats the policy that made the log (+"),
        ((0.96, 0.01, 0.03), "cannot tell fixed from the policy that made the log"),
    ],
)
def test_the_winner_is_held_against_a_logger_that_is_not_uniform(logging, words):
    block = logged([0.4, 0.0, 0.55], logging, 60_000)
    assert "beats uniform" in (verdict := replayed(block, ["fixed"]).verdict)
    assert words in verdict
    assert "made the log" not in replayed(block, ["fixed"], baseline="logged").verdict


def test_a_uniform_logger_is_not_named_twice():
    block = logged([0.4, 0.0, 0.55], (1 / 3,) * 3)
    block.columns["propensity"][:] = 0.333
    assert "made the log" not in replayed(block, ["fixed"]).verdict


@pytest.mark.parametrize("count", [60, 600, 6000])
def test_too_little_data_says_how_much_would_do(count):
    verdict = replayed(logged([0.2, 0.2], count=count), ["fixed"]).verdict
    assert verdict.startswith("Too little data")
    assert "ahead" not in verdict
    more = int(
        re.search(r"about ([\d,]+) more events to tell a gain of 5%", verdict)[1].replace(",", "")
    )
    # A gain of 0.01 on 0.2, with a variance of 0.16 an event, in nine tenths of the log.
    assert count + more == pytest.approx(
        2.8**2 * 0.16 / 0.01**2 / 0.9, rel=0.6 if count < 100 else 0.3
    )


def test_a_log_with_no_reward_has_too_little_data_and_a_large_one_has_enough():
    assert replayed(logged([0, 0], count=300), ["exp4p"]).verdict.startswith("Too little data")
    assert replayed(logged([0.5, 0.5]), ["fixed"]).verdict.startswith("No policy is shown to be")


def test_a_starved_learner_is_reported_and_weighted_learning_feeds_it(shared):
    log = shared / "data" / "obd" / "bts-all.csv.gz"
    assert 'Set learning = "weighted"' in " ".join(evaluate(log, policies=["exp4p"]).warnings)
    fed = evaluate(log, {"replay": {"learning": "weighted"}}, policies=["exp4p"])
    assert fed.policy("exp4p").rounds == pytest.approx(fed.summary["events"][0].as_py(), abs=1)
    assert "starved" not in " ".join(
        fed.warnings + evaluate(log.with_name("random-all.csv.gz")).warnings
    )


def test_weighted_learners_divide_by_the_propensity_and_regressions_take_events_as_they_are():
    block = logged([0.3, 0.6], (0.8, 0.2), 3000)
    names = ["epsilon_greedy", "ucb1", "own_policies.Weighing"]
    result = replayed(block, names, learn_fraction=1, learning="weighted")
    arm, reward, p = (block.columns[name][:-1] for name in ("arm", "reward", "propensity"))
    weighted = np.bincount(arm, reward / p)
    assert result.policy(names[0])._sums.rows[:2, 0] == pytest.approx(weighted)
    assert list(result.policy(names[2]).sums.values()) == pytest.approx(weighted)
    assert result.policy("ucb1")._sums.rows[:2].T.tolist() == [
        np.bincount(arm).tolist(),
        np.bincount(arm, reward).tolist(),
    ]
