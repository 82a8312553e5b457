"""Quick, seeded forms of the parts in benchmarks/verdicts."""

import pytest

from harness import LOGGING
from learners import luck
from looks import nightly
from one_replay import against_live, coverage, when_arms_pay_alike
from regret import small_logs_regret
from training import greedy_logger
from users import sticky_users
from weights import beside_vw, rare_weights, unseen_weight

EACH_LOGGER = pytest.mark.parametrize("logging", LOGGING)


@EACH_LOGGER
def test_intervals_cover_the_truth(logging):
    shares = {name: share.mean() for name, share in coverage(logging, 40).items()}
    assert min(shares.values()) >= 0.9, shares
    assert shares["ectr"] < 1  # Intervals that always cover are too wide to be of use.


@EACH_LOGGER
def test_no_winner_and_no_regret_where_arms_pay_alike(logging):
    covered, declared = when_arms_pay_alike(logging, 30, seeds=2)
    assert covered >= 0.9
    assert declared <= 0.1


@EACH_LOGGER
def test_replay_agrees_with_a_live_run(logging):
    replayed, live, error = against_live(logging, 15, "exp4p")
    assert replayed == pytest.approx(live, abs=3 * error)
    assert error < 0.015


def test_the_lift_between_two_learners_covers_their_mean_difference():
    assert luck(30) >= 0.9


def test_nightly_looks_seldom_name_a_winner_among_equals_and_find_a_true_gain():
    one_look, anytime = nightly(50, (0.05, 0.05))
    assert anytime <= 0.04 < 0.1 < one_look
    assert nightly(15, (0.055, 0.045))[1] >= 0.6


@pytest.mark.parametrize(("users", "skew"), [(200, 0), (30, 0), (2000, 1)])
def test_users_who_keep_one_arm_make_no_winner_once_they_are_named(users, skew):
    (unnamed, named), (_, doubted) = sticky_users(50, users, skew)
    assert named <= 0.1 < 0.3 < unnamed
    assert doubted <= 0.04


def test_the_anytime_intervals_allow_for_a_weight_not_yet_seen():
    assert unseen_weight(30).max() <= 0.05


@pytest.mark.parametrize(
    ("rates", "logging"),
    [
        ([0.1, 0.3], [0.9, 0.1]),
        ([0.03, 0.05], [0.5, 0.5]),
        ([0.4, 0.6], [0.5, 0.5]),
        ([0.1, 0.5], [1, 1e-9]),
    ],
)
def test_the_anytime_interval_is_about_that_of_vw_estimators(rates, logging):
    ours, theirs = beside_vw(rates, logging, 5000)
    assert ours == pytest.approx(theirs, abs=0.1 * (theirs[1] - theirs[0]))


def test_ips_and_dr_are_warned_of_where_they_fail_and_not_elsewhere():
    ips, _, *or_warned, _ = rare_weights(30, 1e-5)
    assert ips < 0.85 < 0.93 < min(or_warned)
    assert rare_weights(30, 0.02)[-1] == 0


def test_weighted_learning_trains_on_a_greedy_loggers_log():
    matched, weighted = (
        greedy_logger(12, learn_fraction=0.9, learning=way) for way in ("matched", "weighted")
    )
    assert matched + 0.1 < weighted > 0.75


def test_the_regret_interval_reaches_the_truly_best_expert():
    covered, ratio = small_logs_regret(40, 10_000, 20, 5)
    assert ratio < 0.9 < covered
