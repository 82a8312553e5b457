import numpy as np
import pytest
from estimators.bandits import ips, snips

from bandit_core import evaluate
from bandit_core.events.block import concatenate
from bandit_core.settings import load_settings
from bandit_core.simulator.stationary import Stationary, block_of
from bandit_core.stats.intervals import Z, weighted_mean
from helpers import make_rows, read, row_of, store_of, write_csv


def replayed(block, policies=("uniform",), **replay):
    return store_of([block]).evaluate(load_settings({"replay": replay}, policies))


def logged(rates, logging, count=40_000, seed=0):
    world = Stationary(np.atleast_2d(rates), np.atleast_2d(logging))
    return world.log(np.random.default_rng(seed), count)


@pytest.mark.parametrize(("fraction", "bucket"), [(1, "learning"), (0, "deployment")])
def test_the_known_values_of_the_thompson_logged_sample(shared, fraction, bucket):
    path = shared / "data" / "obd" / "bts-all.csv.gz"
    result = evaluate(path, {"replay": {"learn_fraction": fraction}}, policies=["uniform"])
    row = row_of(result.summary, bucket=bucket)
    assert (row["ips"], row["snips"]) == pytest.approx((0.00235964, 0.00233371), abs=5e-9)
    assert row["mean_weight"] == pytest.approx(1.01111, abs=5e-6)
    assert row["effective_sample_size"] == pytest.approx(340.38, abs=5e-3)


def test_ips_and_snips_agree_with_vw_estimators(tmp_path):
    path = write_csv(tmp_path / "log.csv", make_rows(skew=True))
    theirs = {"ips": ips.Estimator(), "snips": snips.Estimator()}
    for event in read(path)[0]:
        for estimator in theirs.values():
            estimator.add_example(event["propensity"], event["reward"], 1 / len(event["pool"]))
    summary = evaluate(path, {"replay": {"learn_fraction": 1}}, policies=["uniform"]).summary
    for name, estimator in theirs.items():
        assert row_of(summary, bucket="learning")[name] == pytest.approx(estimator.get(), rel=1e-12)


def test_arms_logged_90_to_10_give_the_uniform_policy_one_half_also_with_the_loggers_seed():
    result = replayed(logged([0.1, 0.9], [0.9, 0.1], seed=0), learn_fraction=0.5, baseline="logged")
    for row in result.summary.to_pylist():
        assert [row[name] for name in ("ectr", "ips", "snips", "dr")] == pytest.approx(
            [0.5] * 4, abs=0.03
        )
        assert row["dr_high"] - row["dr_low"] < 0.7 * (row["ips_high"] - row["ips_low"])
    learning = row_of(result.summary, bucket="learning")
    assert learning["acceptance_rate"] == pytest.approx(0.1, abs=0.01)
    assert learning["reward"] / learning["matched"] == pytest.approx(0.5, abs=0.03)
    assert row_of(result.comparisons, bucket="deployment")["baseline_value"] == pytest.approx(
        0.18, abs=0.01
    )


def test_events_weigh_the_same_whatever_their_pool_size():
    rng = np.random.default_rng(0)
    small = block_of(rng.integers(2, size=20_000), np.ones(20_000), 2)
    large = block_of(rng.integers(10, size=20_000), np.zeros(20_000), 10)
    row = row_of(replayed(concatenate([small, large]).by_time()).summary, bucket="deployment")
    assert row["ectr"] == pytest.approx(0.5, abs=0.02)
    assert row["reward"] / row["matched"] > 0.8


@pytest.mark.parametrize("place", [0, 5000])
def test_one_tiny_propensity_does_not_starve_the_rest(place):
    block = logged([0.2] * 4, [0.25] * 4)
    block.columns["propensity"][place] = 1e-9
    row = row_of(replayed(block, learn_fraction=1).summary, bucket="learning")
    assert row["acceptance_rate"] == pytest.approx(0.25, abs=0.01)
    assert "over a tenth of the total" in row["warnings"] or "effective sample" in row["warnings"]


def test_a_ratio_above_one_is_counted_and_weighted_back():
    row = row_of(
        replayed(logged([0.1, 0.9], [0.9, 0.1]), learn_fraction=1, acceptance=0.8).summary,
        bucket="learning",
    )
    assert row["overflows"] == pytest.approx(4000, rel=0.05)
    assert row["ectr"] == pytest.approx(0.5, abs=0.02)
    assert "Lower `acceptance`" in row["warnings"]


def test_propensities_that_contradict_the_logged_arms_are_reported():
    block = logged([0.1] * 4, [0.28, 0.24, 0.24, 0.24])
    assert replayed(block).warnings == []
    block.columns["propensity"][:] = 0.25
    result = replayed(block)
    assert result.warnings[0].startswith("Arm 0 was logged more often")
    assert result.summary["propensity_z"][0].as_py() > 10
    block.columns["propensity"][:] = 0.5
    assert "mean learning weight is 0.50" in replayed(block).warnings[0]


def test_a_horizon_far_from_the_rounds_is_reported():
    block = logged([0.1] * 4, [0.25] * 4)
    tables = [{"name": "exp4p", "horizon": [1000, 40_000]}]
    (warning,) = store_of([block]).evaluate(load_settings({"policy": tables})).warnings
    assert warning.startswith("exp4p horizon=40000: horizon is 40,000, far from the ")


def test_with_nothing_matched_estimates_are_null_and_no_figure_is_nan():
    result = replayed(block_of([0, 1], [1, 0], 500), ["exp4p"], learn_fraction=1)
    for row in result.summary.to_pylist():
        assert row["matched"] == 0
        assert {row[name] for name in ("ectr", "ectr_low", "ips", "regret", "normalized_ectr")} == {
            None
        }
    for table in (result.summary, result.metrics, result.comparisons):
        assert all(value == value for row in table.to_pylist() for value in row.values())


def test_regret_is_against_the_best_arm_of_each_cluster_and_stands_beside_the_bound():
    block = logged([[0.6, 0.2], [0.1, 0.5]], [[0.5, 0.5]] * 2, 100_000)
    summary = replayed(block, ["uniform", "exp4p"], learn_fraction=0.5).summary
    uniform = row_of(summary, policy="uniform", bucket="learning")
    d = block.columns["memberships"]
    # The expert shows arm b with probability d_b, and the user then clicks as the mix of clusters.
    best = np.mean((d * (d @ [[0.6, 0.2], [0.1, 0.5]])).sum(axis=1))
    assert uniform["regret"] / uniform["matched"] == pytest.approx(best - 0.35, abs=0.01)
    learner = row_of(summary, policy="exp4p", bucket="learning")
    assert learner["regret_bound"] == pytest.approx(
        6 * np.sqrt(2 * learner["matched"] * np.log(4 / 0.01))
    )
    assert (
        uniform["regret_bound"]
        is row_of(summary, policy="exp4p", bucket="deployment")["regret_bound"]
        is None
    )


@pytest.mark.parametrize("stay", [1, 3600])
def test_regret_follows_the_best_available_arm_however_often_the_pool_changes(tmp_path, stay):
    rng, rows, gaps = np.random.default_rng(0), [], []
    rates = np.linspace(0.05, 0.95, 30)
    for i in range(36_000):
        if i % stay == 0:
            pool = rng.choice(30, 3, replace=False)
        arm = pool[rng.integers(3)]
        gaps.append(rates[pool].max() - rates[pool].mean())
        rows.append(
            {"ts": 10**9 + i, "arm": arm, "click": int(rng.random() < rates[arm]), "pool": pool}
        )
    config = {"log": {"propensity": "uniform"}}
    summary = evaluate(write_csv(tmp_path / "log.csv", rows), config, policies=["uniform"]).summary
    row = row_of(summary, bucket="deployment")
    assert row["regret"] / row["matched"] == pytest.approx(np.mean(gaps), abs=0.02)


def test_the_verdict_names_a_clear_winner_and_more_seeds_are_not_more_data():
    block = logged([0.2, 0.4], [0.5, 0.5], 4000)
    one, many = (replayed(block, ["uniform"], seeds=seeds, baseline="logged") for seeds in (1, 16))
    widths = [
        row["value_high"] - row["value_low"]
        for r in (one, many)
        for row in [row_of(r.comparisons, bucket="deployment")]
    ]
    assert widths[1] > 0.85 * widths[0]
    assert row_of(many.comparisons, bucket="deployment")["seed_sd"] > 0
    assert "cannot tell" in many.verdict
    verdict = replayed(block, ["exp4p", "uniform"], learn_fraction=0.5, seeds=8).verdict
    assert verdict.startswith("exp4p is ahead in the deployment bucket and beats uniform (+")


def test_trying_more_policies_widens_the_interval_of_each():
    block = logged([0.2, 0.4], [0.5, 0.5], 4000)
    few, many = (
        store_of([block])
        .evaluate(load_settings({"policy": [{"name": "exp4p", "delta": deltas}]}))
        .comparisons.to_pylist()[1]
        for deltas in ([0.01], [i / 100 for i in range(1, 21)])
    )
    assert few["lift"] == many["lift"]
    assert many["lift_high"] - many["lift_low"] > 1.4 * (few["lift_high"] - few["lift_low"])


def test_for_clicks_of_equal_weight_the_interval_is_agresti_coulls():
    n, clicks, k = 50, 9, 20.0
    found = weighted_mean(np.array([n * k, clicks * k, n * k * k, clicks * k * k, clicks * k * k]))
    centre = (clicks + Z**2 / 2) / (n + Z**2)
    radius = Z * np.sqrt(centre * (1 - centre) / (n + Z**2))
    assert found == pytest.approx((clicks / n, centre - radius, centre + radius))
