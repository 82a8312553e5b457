"""The sums by day, and so the verdict, do not depend on how a long log arrives."""

import numpy as np
import pandas as pd
import pytest

from bandit_core import evaluate
from bandit_jobs import Results
from helpers import START, assert_same_results, run_on


@pytest.mark.parametrize(
    "replay", [{"window": "31h"}, {"window": "5d", "shards": 2, "sync": "30d"}]
)
def test_late_files_give_the_verdict_of_one_run(local_engine, tmp_path, replay):
    rng, days = np.random.default_rng(0), np.arange(14_000) / 200
    arm = rng.integers(2, size=len(days))
    paid = rng.random(len(days)) < np.where(arm == (days > 56), 0.7, 0.2)
    log = pd.DataFrame(
        {
            "timestamp": START + days * 86_400,
            "arm": arm,
            "reward": paid * rng.uniform(0.5, 1, len(days)),
            "propensity": 0.5,
            "pick": 0,
        }
    )
    config = {
        "log": {"arms": ["0", "1"]},
        "replay": replay,
        "policy": [{"name": "fixed", "column": "pick"}],
    }
    logs, out = tmp_path / "logs", tmp_path / "out"
    logs.mkdir()
    for first, last in [(0, 12_100), (12_500, 14_000), (12_100, 12_500)]:
        log[first:last].to_parquet(logs / f"{first}.parquet", index=False)
        run_on(local_engine, logs, out, config)
    expected = evaluate(logs, config)
    assert_same_results(out, expected)
    assert Results(out).verdict == expected.verdict
    assert "recent" in expected.verdict
