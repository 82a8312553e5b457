"""One file that several tasks read, with the least size turned down."""

import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bandit_core import evaluate
from bandit_core.logs.sources import pieces
from helpers import RESULTS, assert_same_results, make_rows, open_table, run_on, write_csv

ROWS = [
    row
    | {"event_id": i % 2990, "note": 'a "b", c'}
    | ({"propensity": 7, "reward": 0} if i % 500 == 7 else {})
    for i, row in enumerate(make_rows(3000))
]


def as_jsonl(path, rows):
    listed = (row | {"context": [row["d1"], 1][: 1 + (i < 2990)]} for i, row in enumerate(rows))
    path.write_text("\n\n".join(map(json.dumps, listed)))


def with_returns(path, rows):
    path.write_bytes(b"\xef\xbb\xbf" + write_csv(path, rows).read_bytes().replace(b"\n", b"\r\n"))


WRITERS = {
    "csv": (write_csv, 5),
    "csv from Windows": (with_returns, 5),
    "jsonl": (as_jsonl, 5),
    "parquet": (lambda path, rows: pq.write_table(pa.Table.from_pylist(rows), path, 170), 5),
    "one row group": (lambda path, rows: pq.write_table(pa.Table.from_pylist(rows), path), 5),
    "cells of two lines": (
        lambda path, rows: write_csv(path, [r | {"note": "a\nb"} for r in rows]),
        1,
    ),
    "gzip": (
        lambda path, rows: path.write_bytes(gzip.compress(write_csv(path, rows).read_bytes())),
        1,
    ),
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch, local_engine):
    monkeypatch.setattr(pieces, "LEAST_BYTES", 1000)
    monkeypatch.setattr(local_engine, "_cores", 5)


def pieces_in(out):
    return open_table(out, "events")["kind"].to_pylist().count("source")


@pytest.mark.parametrize("name", WRITERS)
def test_pieces_give_the_events_and_rejects_of_the_whole(local_engine, tmp_path, name):
    write, count = WRITERS[name]
    write(log := tmp_path / "log", ROWS)
    config = {"log": {"context": ["context"]}} if name == "jsonl" else {"log": {}}
    report = run_on(local_engine, log, tmp_path / "out", config)
    assert_same_results(tmp_path / "out", evaluate(log, config), [*RESULTS, "rejects"])
    assert pieces_in(tmp_path / "out") == count
    assert (report.read["files"], report.source_stats[str(log)].records) == (1, 3000)


def test_a_file_in_pieces_is_known_again_once_zipped(run_job, engine, tmp_path):
    rows = [{k: v for k, v in row.items() if k != "event_id"} for row in ROWS]
    log = write_csv(tmp_path / "logs" / "a.csv", rows)
    run_job(log.parent, tmp_path / "out")
    assert pieces_in(tmp_path / "out") == engine.parallelism
    log.with_suffix(".gz").write_bytes(gzip.compress(log.read_bytes()))
    log.unlink()
    run_job(log.parent, tmp_path / "out")
    assert_same_results(tmp_path / "out", evaluate(log.parent))
