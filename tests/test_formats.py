"""What earlier releases stored. Each folder under formats/ is the output of a run on `FIRST`."""

import shutil
from pathlib import Path

import pytest

from bandit_core import evaluate
from bandit_jobs import Results
from helpers import make_rows, open_table, rows_of, write_csv

CONFIG = {
    "replay": {"shards": 2, "sync": "4h", "feedback_delay": "30m", "learn_fraction": 0.5},
    "policy": [{"name": "exp4p"}, {"name": "linucb"}],
}
ROWS = make_rows(600, hours=8, skew=True)
FIRST = [row for row in ROWS if row["timestamp"] < ROWS[500]["timestamp"]]


@pytest.mark.parametrize(
    "stored", sorted(Path(__file__).parent.glob("formats/*")), ids=lambda path: path.name
)
def test_a_stored_folder_opens_continues_and_backfills(run_job, tmp_path, stored):
    out = shutil.copytree(stored, tmp_path / "out")
    assert (
        Results(out).policy("exp4p").rounds
        == evaluate(write_csv(tmp_path / "first.csv", FIRST), CONFIG).policy("exp4p").rounds
    )
    run_job(write_csv(tmp_path / "rest.csv", ROWS[len(FIRST) :]), out, CONFIG, seeds=2)
    expected = evaluate(write_csv(tmp_path / "all.csv", ROWS), CONFIG, seeds=2).summary
    # Another type of processor may have rounded the stored sums differently.
    assert rows_of(open_table(out, "summary")) == [pytest.approx(row) for row in rows_of(expected)]
