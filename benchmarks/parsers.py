"""Our parsers beside libraries, on one core: their speed, and what each makes of flawed input.

python benchmarks/parsers.py
"""

import io
import json
import os
import time
from types import SimpleNamespace

os.environ["POLARS_MAX_THREADS"] = "1"

import numpy as np
import orjson
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.json

from bandit_core.logs.columns.table_reader import TableReader
from bandit_core.logs.formats import delimited, json_lines
from bandit_core.logs.storage.text import Text
from bandit_core.logs.values.numbers import read_numbers
from bandit_core.logs.values.times import NO_TIME, read_times
from bandit_core.settings import LogSettings

ROWS = 500_000
rng = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "time": pd.date_range("2026-01-01", periods=ROWS, freq="s").strftime("%Y-%m-%dT%H:%M:%SZ"),
        "arm": rng.integers(100, 120, ROWS).astype(str),
        "reward": rng.integers(2, size=ROWS),
        "propensity": rng.random(ROWS).round(6),
        "note": "some text",
    }
)


def as_cells(reader):
    """Run one of our readers as far as a library goes: to cells, and no values yet."""
    TableReader.records = lambda _, rows: SimpleNamespace(good=int((rows.reason == 0).sum()))

    def read(data):
        batches = reader.read(Text(io.BytesIO(data)), LogSettings(), {})[1]
        return sum(batch.good for batch in batches)

    return read


def arrow_csv(data):
    parse = pa.csv.ParseOptions(newlines_in_values=True, invalid_row_handler=lambda _: "skip")
    text = pa.csv.ConvertOptions(column_types=dict.fromkeys(LOG, pa.binary()))
    alone = pa.csv.ReadOptions(use_threads=False)
    return len(pa.csv.read_csv(io.BytesIO(data), alone, parse, text))


def orjson_lines(data):
    rows = []
    for line in data.splitlines():
        try:
            rows.append(orjson.loads(line))
        except orjson.JSONDecodeError:
            continue
    return len(pa.table({name: [str(row.get(name)) for row in rows] for name in list(LOG)[:4]}))


def flawed(data, *lines):
    """Put `lines` after the first ten of a hundred sound ones."""
    sound = data.splitlines()[: 100 + data.startswith(b"time")]
    return b"\n".join([*sound[:10], *lines, *sound[10:]]) + b"\n"


def compare(title, sound, faulty, right, readers):
    print(f"\n{title}; the flawed input has {right} good ones")
    for name, read in readers.items():
        times = []
        for _ in range(4):
            began = time.process_time()
            assert read(sound) == ROWS
            times.append(time.process_time() - began)
        try:
            found = read(faulty)
        except Exception as error:
            found = type(error).__name__
        print(f"  {name:<8} {min(times) / ROWS * 1e9:6.0f} ns each; of the flawed input: {found}")


pa.set_cpu_count(1)
csv = LOG.to_csv(index=False).encode()
compare(
    "CSV rows",
    csv,
    flawed(csv, b'1,a,1,0.5,"a stray quote', b"1,a"),
    100,
    {
        "ours": as_cells(delimited),
        "pyarrow": arrow_csv,
        "polars": lambda data: len(pl.read_csv(data, infer_schema=False, ignore_errors=True)),
        "pandas": lambda data: len(pd.read_csv(io.BytesIO(data), dtype=str, on_bad_lines="skip")),
    },
)
jsonl = LOG.to_json(orient="records", lines=True).encode()
other_type = json.dumps({"time": 1, "arm": 7, "reward": True, "propensity": "0.5"}).encode()
compare(
    "JSON Lines",
    jsonl,
    flawed(jsonl, b'{"time": "cut', other_type),
    101,
    {
        "ours": as_cells(json_lines),
        "pyarrow": lambda data: len(pa.json.read_json(io.BytesIO(data))),
        "polars": lambda data: len(pl.read_ndjson(data, ignore_errors=True)),
        "orjson": orjson_lines,
    },
)
compare(
    "Numbers",
    pa.array(LOG.propensity.astype(str)),
    pa.array(["0.5", "0,5", " 1 ", "true", "1 234.5", "rubbish"]),
    5,
    {
        "ours": lambda cells: (~np.isnan(read_numbers(cells, None)[0])).sum(),
        "pyarrow": lambda cells: len(cells.cast(pa.float64())),
        "polars": lambda cells: pl.Series(cells).cast(pl.Float64, strict=False).count(),
        "pandas": lambda cells: pd.to_numeric(cells.to_pandas(), errors="coerce").count(),
    },
)
compare(
    "Times",
    pa.array(LOG.time),
    pa.array(["2026-01-01T00:00:00Z", "1767225600", "14.11.2023 22:13", "Nov 14, 2023", "noon"]),
    4,
    {
        "ours": lambda cells: (read_times(cells, LogSettings()) != NO_TIME).sum(),
        "pyarrow": lambda cells: len(cells.cast(pa.timestamp("us", "UTC"))),
        "polars": lambda cells: (
            pl.Series(cells).str.to_datetime(strict=False, time_zone="UTC").count()
        ),
        "pandas": lambda cells: pd.to_datetime(
            cells.to_pandas(), errors="coerce", format="mixed", utc=True
        ).count(),
    },
)
