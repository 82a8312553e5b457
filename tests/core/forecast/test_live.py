"""The live runs, and the forecast's contract."""

from collections import deque

import numpy as np
import pytest

from bandit_core import InputError, evaluate
from bandit_core.base.draws import key_of, units
from bandit_core.events.block import concatenate
from bandit_core.forecast.chunks import Traffic
from bandit_core.forecast.live import EARNED, LiveRun
from bandit_core.logs.reader import read_file
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.policies.catalogue import build
from bandit_core.replay.contexts import Contexts
from bandit_core.replay.profile import Profile
from bandit_core.settings import LaneKey, load_settings
from bandit_core.simulator.stationary import block_of
from bandit_core.simulator.world import World
from bandit_core.stats.spread import chance_best, predicted
from helpers import (
    FORECASTS,
    HOUR,
    ON_ANY_LOG,
    START,
    assert_same_results,
    events_of,
    make_rows,
    store_of,
    write_csv,
)

FEW = {"forecast": {"draws": 2}}


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    path = write_csv(tmp_path_factory.mktemp("log") / "log.csv", make_rows(1500, skew=True))
    return concatenate(
        [block for _, block in read_file(str(path), load_settings().log, SourceStats())]
    )


def live_run(block, settings, means, learn_fraction=1.0):
    profile = Profile.of(iter([(store_of([block]).refs[0], block)]), settings, None)
    run = LiveRun(
        profile, settings, [LaneKey(label, 3) for label in settings.policies], learn_fraction
    )
    run.feed(block, Contexts(block, profile), means, 1.0)
    return sum(run.windows.values())[EARNED:], profile


@pytest.mark.parametrize(("delay", "share"), [(0, 1), (1200, 1), (0, 0.2)])
@pytest.mark.parametrize("name", [*ON_ANY_LOG, "own_policies.Averages"])
def test_the_kernel_equals_the_live_class_on_changing_pools(events, name, delay, share):
    settings = load_settings({"replay": {"feedback_delay": f"{delay}s"}} | FEW, [name])
    means = np.random.default_rng(0).random((4, len(events)), np.float32)
    (earned,), profile = live_run(events, settings, means, share)
    learning = units(np.arange(len(events), dtype=np.uint64), (1 << 21) + 3) < share

    policy, waiting, expected = build(name, {}, profile.shape, seed=3), deque(), 0.0
    for i, event in enumerate(events_of(events)):
        while waiting and waiting[0][0] <= event["time"]:
            _, arguments, p = waiting.popleft()
            policy.update(*arguments, probabilities=p)
        x, pool = event["memberships"], event["pool"]
        x = [*np.multiply(x, 1 / sum(x)), 1] if policy.context == "features" else x
        if not learning[i]:
            expected += policy.greedy(x, pool) @ means[: len(pool), i]
            continue
        p = policy.probabilities(x, pool)
        lot, toss = np.array(divmod(key_of(-6, i), 2**32)) / 2**32
        arm = int(np.searchsorted(p.cumsum(), lot, "right"))
        expected += p @ means[: len(pool), i]
        waiting.append(
            (event["time"] + delay * 10**6, (x, pool[arm], float(toss < means[arm, i]), pool), p)
        )
    assert earned == pytest.approx(expected, rel=1e-9)


def test_updating_in_batches_costs_a_long_run_next_to_nothing():
    count, settings = 900_000, load_settings(FEW, ["exp4", "ucb1"])
    block, means = (
        block_of(np.zeros(count), np.zeros(count), 3),
        np.float32([[0.04], [0.05], [0.045]]),
    )
    batched, profile = live_run(block, settings, np.tile(means, count))
    # A run that starts its count again with each chunk never reaches the first batch.
    run = LiveRun(profile, settings, [LaneKey(label, 3) for label in settings.policies])
    for first in range(0, count, 100_000):
        part, run._served, run._draw = block.take(slice(first, first + 100_000)), 0, first
        run.feed(part, Contexts(part, profile), np.tile(means, len(part)), 1.0)
    assert batched == pytest.approx(sum(run.windows.values())[EARNED:], rel=0.01)


@pytest.mark.parametrize("multiple", [0.1, 2.5, 100])
def test_traffic_keeps_time_in_order_and_never_shows_a_user_twice_in_a_row(multiple):
    traffic, block = Traffic(multiple), block_of(np.zeros(1000), np.zeros(1000), 2)
    for _ in range(2):
        rows, times = map(np.concatenate, zip(*traffic.requests(block), strict=True))
        assert len(rows) == 1000 * multiple
        assert np.ptp(np.bincount(rows)) <= 1
        assert (np.diff(times) >= 0).all()
        assert np.diff(rows).all()


def test_neither_blocks_nor_cores_nor_other_policies_change_a_bit(events, monkeypatch):
    monkeypatch.setattr("bandit_core.forecast.chunks._MOST_EVENTS", 400)
    settings = load_settings({"forecast": {"draws": 2, "traffic": 1.5}}, ["exp4p", "linucb"])
    clean = store_of([events]).evaluate(settings)
    monkeypatch.setattr("bandit_core.events.order.BLOCK_EVENTS", 2)
    pieces = [events.take(slice(start, start + 37)) for start in range(0, len(events), 37)]
    assert_same_results(store_of(pieces, parallelism=4).evaluate(settings), clean, FORECASTS)
    alone = store_of([events]).evaluate(load_settings(settings.as_config(), ["linucb"], seeds=2))
    assert alone.forecast_metrics.to_pylist() == clean.forecast_metrics.to_pylist()[1::2]


def test_the_tables_add_up_and_the_span_is_the_newest_part(tmp_path):
    rows = [row | {"event_id": i} for i, row in enumerate(make_rows())]
    log = write_csv(tmp_path / "log.csv", rows + rows[-99:])
    result = evaluate(
        log, {"forecast": {"span": "3h", "traffic": 2}}, policies=["uniform", "linucb"]
    )
    assert_same_results(result, evaluate(log, policies=["uniform", "linucb"]))
    (uniform, learner), windows = result.forecast.to_pylist(), result.forecast_metrics.to_pandas()
    assert uniform["requests"] == 2 * sum(row["timestamp"] >= START + 9 * HOUR for row in rows)
    assert uniform["value"] + uniform["regret"] == pytest.approx(
        learner["value"] + learner["regret"]
    )
    assert uniform["chance_best"] + learner["chance_best"] == pytest.approx(1)
    assert learner["held_out_loss"] < learner["constant_loss"]
    mine = windows.query("policy == 'linucb'")
    assert np.average(mine.value, weights=mine.requests) == pytest.approx(learner["value"])
    assert mine.cumulative_regret_high.iloc[-1] == learner["regret_high"]
    assert result.verdict.startswith("Forecast from a model, live on 2 times the traffic: linucb")
    assert "\nMeasured by replay: " in result.verdict


@pytest.mark.parametrize(("count", "reward"), [(1, 1), (3, 0), (500, 0), (500, 1), (500, 0.3)])
def test_a_log_with_next_to_nothing_in_it_still_gives_a_table(count, reward):
    block = block_of(np.arange(count) % 2, np.full(count, reward), 2, np.zeros(count, np.int64))
    for row in store_of([block]).evaluate(load_settings(FEW)).forecast.to_pylist():
        assert row["value"] == pytest.approx(reward, abs=0.05 if count > 3 else 1)
        assert row["normalized_value_low"] <= 1
        assert not (count <= 3 and row["trusted"])


def test_policies_with_arm_features_or_in_python_are_forecast():
    blocks = [block.take(slice(None)) for block in World.create(0, 1).day(0, 3000)]
    rows = (
        store_of(blocks)
        .evaluate(load_settings(FEW, ["linucb_hybrid", "own_policies.Averages"]))
        .forecast
    )
    assert rows["normalized_value"].to_pylist() == pytest.approx([1, 1], abs=0.3)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        ({"draws": 1}, "`draws` = 1"),
        ({"trafic": 2}, "Did you mean `traffic`"),
        ({"traffic": 1e-9}, "no request"),
    ],
)
def test_a_wrong_setting_is_named(events, forecast, message):
    with pytest.raises(InputError, match=message):
        store_of([events]).evaluate(load_settings({"forecast": forecast}))


def test_eight_runs_predict_a_ninth_and_who_wins_it():
    rng = np.random.default_rng(0)
    runs = rng.normal(10, 1, (9, 4000))
    _, low, high = predicted(runs[:8], np.inf)
    assert ((low <= runs[8]) & (runs[8] <= high)).mean() == pytest.approx(0.95, abs=0.012)
    pairs = rng.normal(10, 1, (300, 9, 2)) + np.stack([rng.normal(0, 3, (300, 1))] * 9, 1) * [1, 0]
    chances = np.array([chance_best(pair[:8])[0] for pair in pairs])
    won = pairs[:, 8, 0] > pairs[:, 8, 1]
    assert won[chances > 0.5].mean() == pytest.approx(chances[chances > 0.5].mean(), abs=0.05)
    assert chance_best(runs[:8, [0, 0]]).tolist() == [0.5, 0.5]
