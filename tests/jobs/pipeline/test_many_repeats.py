"""The rejects that matching by id finds are listed in slices that share their text."""

import numpy as np

from bandit_core import evaluate
from bandit_core.events import matching
from bandit_core.events.matching import Changes, Matches
from bandit_core.logs import joining
from helpers import inspected, make_rows, open_table, rows_of, run_on, write_csv


def test_every_repeat_is_listed_whatever_the_slices(local_engine, tmp_path, monkeypatch):
    rows = [row | {"event_id": i} for i, row in enumerate(make_rows(300))]
    log = write_csv(tmp_path / "log.csv", rows + rows)
    whole = evaluate(log).rejects
    assert sorted(whole["line"].to_pylist()) == list(range(302, 602))
    monkeypatch.setattr(joining, "_SLICE_ROWS", 7)
    sliced = evaluate(log).rejects
    assert max(map(len, sliced["source"].chunks)) == 7
    run_on(local_engine, log, tmp_path / "out")
    assert rows_of(sliced) == rows_of(open_table(tmp_path / "out", "rejects")) == rows_of(whole)
    assert inspected(log)["reject_examples"] == whole.slice(0, 1).to_pylist()


def test_more_text_than_one_array_holds_takes_little_memory():
    name, rows = "n" * 4000, 600_000
    listed = np.column_stack(
        [np.arange(rows), np.full(rows, matching.REPEATED), np.zeros(rows, int)]
    )
    listed[5, 1] = matching.LATE
    found = joining.rejects_of(Matches([name], {(name, 1): Changes(listed=listed)}))
    assert found.nbytes > 2**31 > 40 * found.get_total_buffer_size()
    assert ["late" in reason for reason in found["reason"][4:7].to_pylist()] == [False, True, False]
    assert (found["source"][-1].as_py(), found["line"][-1].as_py()) == (name, rows - 1)
