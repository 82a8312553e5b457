"""`evaluate` on tables that never were files."""

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from bandit_core import InputError, evaluate
from helpers import assert_same_results, make_rows, write_csv

ROWS = make_rows(2000)
TABLE = pa.Table.from_pylist([row | {"pool": row["pool"].split("|")} for row in ROWS])


def indexed():
    frame = TABLE.to_pandas().astype({"arm": "category", "reward": "Float64"})
    return frame.assign(timestamp=pd.to_datetime(frame.timestamp, unit="s")).set_index("timestamp")


def in_polars():
    frame = pl.from_arrow(TABLE).with_columns(pl.col("arm").cast(pl.Categorical))
    return pl.concat([frame[:700], frame[700:]], rechunk=False)


@pytest.mark.parametrize(
    "make",
    [
        lambda: TABLE,
        lambda: TABLE.to_batches()[0],
        lambda: TABLE.to_reader(max_chunksize=7),
        lambda: pd.DataFrame(ROWS, index=range(len(ROWS), 0, -1)),
        lambda: pl.DataFrame(ROWS),
        lambda: duckdb.from_arrow(TABLE),
        indexed,
        in_polars,
    ],
)
def test_a_table_gives_the_numbers_of_its_file(make, tmp_path):
    assert_same_results(evaluate(make()), evaluate(write_csv(tmp_path / "log.csv", ROWS)))


def test_so_does_a_delta_table(tmp_path):
    write_deltalake(tmp_path, TABLE.slice(0, 50))
    write_deltalake(tmp_path, TABLE, mode="overwrite")
    assert_same_results(evaluate(tmp_path), evaluate(TABLE))


def test_a_stray_word_in_a_column_of_numbers_is_one_reject():
    found = evaluate(
        pd.DataFrame([*ROWS, ROWS[0] | {"reward": "oops"}, ROWS[0] | {"reward": None}])
    )
    assert found.rejects["line"].to_pylist() == [2001, 2002]
    assert_same_results(found, evaluate(TABLE))


def failing():
    yield from TABLE.to_batches(500)[:3]
    raise OSError("the warehouse went away")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ROWS, "not a list"),
        (lambda: pl.Series([1]), "no table of columns"),
        (lambda: TABLE.slice(0, 0), "holds no events"),
        (lambda: TABLE.drop_columns("arm"), "found no arm column"),
        (lambda: pa.RecordBatchReader.from_batches(TABLE.schema, failing()), "went away"),
        (lambda: "table:main.clicks", "Only Spark knows"),
    ],
)
def test_what_is_no_whole_table_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(make())
