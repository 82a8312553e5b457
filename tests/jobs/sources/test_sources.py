"""Ids that repeat from night to night, and ids of users."""

import re

from bandit_core import evaluate
from bandit_core.base.packing import unpack
from helpers import RESULTS, assert_same_results, make_rows, open_table, write_csv


def test_ids_repeat_across_nights_with_advice_and_a_python_policy(run_job, tmp_path):
    rows = [
        row | {"event_id": i, "model": row["pool"].split("|")[0]}
        for i, row in enumerate(make_rows(900))
    ]
    logs, out = tmp_path / "logs", tmp_path / "out"
    policies = [
        {"name": "exp4p"},
        {"name": "own_policies.Averages"},
        {"name": "fixed", "column": "model"},
    ]
    config = {"log": {"advice": ["model"]}, "policy": policies}
    write_csv(logs / "b.csv", rows[:600] + rows[:10])
    run_job(logs, out, config)
    earlier = [row | {"timestamp": row["timestamp"] - 1} for row in rows[580:590]]
    write_csv(logs / "c.csv", earlier + rows[595:])
    report = run_job(logs, out, config)
    assert sum(stats.events for stats in report.source_stats.values()) == 900
    assert_same_results(out, evaluate(logs, config), [*RESULTS, "rejects", "experts"])


def test_users_and_weighted_learning_keep_the_promise_and_no_id_is_stored(run_job, tmp_path):
    rows = [row | {"user_id": f"ann{i % 70}"} for i, row in enumerate(make_rows(900, skew=True))]
    logs, out = tmp_path / "logs", tmp_path / "out"
    config = {"log": {"user": "user_id"}, "replay": {"learning": "weighted", "seeds": 2}}
    write_csv(logs / "a.csv", [*rows[:600], rows[0] | {"reward": 9}])
    run_job(logs, out, config)
    write_csv(logs / "b.csv", rows[600:])
    run_job(logs, out, config)
    assert_same_results(out, evaluate(logs, config), [*RESULTS, "rejects"])
    stored = [unpack(data.as_buffer()) for data in open_table(out, "events")["data"]]
    assert "(user)" in str(stored)
    assert not re.search(r"ann\d", str(stored))
