"""The parsers' short cuts, against Python. They read memory unchecked, so every length is tried."""

import csv
import io
import json
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from bandit_core.logs.columns.table_reader import TableReader
from bandit_core.logs.formats import delimited, json_lines
from bandit_core.logs.storage.text import Text
from bandit_core.logs.values import scan
from bandit_core.logs.values.numbers import read_numbers
from bandit_core.settings import LogSettings

NAMES = ["time", "arm", "reward", "prob"]


def test_a_search_stops_at_its_byte_or_at_the_end_of_its_slice():
    for size in range(100):
        data = np.frombuffer(bytearray(b"x" * size + b"yy,y"), np.uint8)
        for start in range(size + 1):
            assert scan.find(data, start, ord(","), ord(";")) == size + 2
            assert scan.find(data[:size], start, ord(","), ord(";")) == size


@given(st.lists(st.tuples(st.text("0123456789.", max_size=22), st.integers(1, 3)), min_size=1))
def test_numbers_are_the_nearest_doubles_however_they_repeat(runs):
    cells = [text for text, count in runs for _ in range(count)]
    expected = [
        float(text) if text.count(".") < 2 and text.strip(".") else np.nan for text in cells
    ]
    np.testing.assert_array_equal(read_numbers(pa.array(cells), ".")[0], expected)


def cells_of(reader, text, monkeypatch):
    def as_cells(_, rows):
        assert not rows.reason.any()
        return SimpleNamespace(
            rows=zip(*(rows.cells[name].to_pylist() for name in NAMES), strict=True)
        )

    monkeypatch.setattr(TableReader, "records", as_cells)
    batches = reader.read(Text(io.BytesIO(text.encode())), LogSettings(), {})[1]
    return [[cell.decode() for cell in row] for batch in batches for row in batch.rows]


def test_cells_of_any_length_are_those_that_python_wrote(monkeypatch):
    rng = np.random.default_rng(0)
    rows = [
        ["a" + "".join(rng.choice(list(letters), rng.integers(70))) for _ in NAMES]
        for letters in ("ab", 'abcdefgh,"é', "abc\n") * 500
    ]
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([NAMES, *rows])
    assert cells_of(delimited, text.getvalue(), monkeypatch) == rows

    lists = [[7] * (i // 3 % 40) + ["]\\"] * (i % 2) for i in range(len(rows))]
    records = (
        {"x": more, **dict(zip(NAMES, row, strict=True))}
        for row, more in zip(rows, lists, strict=True)
    )
    assert cells_of(json_lines, "\n".join(map(json.dumps, records)), monkeypatch) == rows
