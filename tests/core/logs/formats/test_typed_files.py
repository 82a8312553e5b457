"""Parquet and ORC: every type in every role, however the file is cut, and whoever wrote it."""

import json
import uuid
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pyarrow import orc

from bandit_core import InputError, evaluate
from bandit_core.base.errors import ReaderFault
from bandit_core.logs.columns import mapping, table_reader
from helpers import assert_same_results, make_rows, read, write_csv, write_parquet

COUNT = 23


def kind(arrow, value=lambda n: n, text=str):
    """A way to store the number n, and how a CSV file would spell it."""
    return arrow, value, text


def as_uuid(n):
    return uuid.UUID(int=n * 0x0123456789ABCDEF_FEDCBA98765)


NUMBERS = [
    *(
        kind(t)
        for t in (pa.int8(), pa.uint16(), pa.int64(), pa.uint64(), pa.float32(), pa.float64())
    ),
    kind(pa.float16(), np.float16),
    *(kind(t, Decimal) for t in (pa.decimal32(9, 2), pa.decimal128(38, 9), pa.decimal256(50, 20))),
    *(kind(t, str) for t in (pa.string(), pa.large_string(), pa.string_view())),
    kind(pa.dictionary(pa.int8(), pa.string()), str),
    kind(pa.dictionary(pa.int32(), pa.int64())),
    *(kind(t, lambda n: b"%d" % n) for t in (pa.binary(), pa.large_binary(), pa.binary_view())),
]
NAMES = [
    *NUMBERS,
    kind(pa.uuid(), lambda n: as_uuid(n).bytes, lambda n: str(as_uuid(n))),
    kind(pa.binary(16), lambda n: as_uuid(n).bytes, lambda n: str(as_uuid(n))),
    kind(pa.binary(2), lambda n: bytes([255, n]), lambda n: f"ff{n:02x}"),
    kind(pa.date32(), lambda n: date(2024, 1, 1 + n), lambda n: f"2024-01-{1 + n:02}"),
    kind(pa.json_(), str),
]
TIMES = [
    *(kind(t) for t in (pa.int32(), pa.uint64(), pa.float64())),
    kind(pa.decimal128(20, 6), Decimal),
    kind(pa.string_view(), str),
    *(
        kind(pa.timestamp(unit, zone), lambda n: datetime.fromtimestamp(n, UTC))
        for unit in ("s", "ms", "us", "ns")
        for zone in (None, "Asia/Tokyo")
    ),
]
FLAGS = [*NUMBERS, kind(pa.bool_(), bool)]
AMOUNTS = [*NUMBERS, kind(pa.duration("ms"), lambda n: timedelta(seconds=n))]
LISTS = [pa.list_, pa.large_list, lambda item: pa.list_(item, 2), pa.list_view, pa.large_list_view]


def typed(of, numbers):
    arrow, value, _ = of
    storage = getattr(arrow, "storage_type", arrow)
    return pa.array([value(int(n)) for n in numbers], storage).cast(arrow)


def pairs(items, make):
    whole = pa.FixedSizeListArray.from_arrays(items, 2)
    if (wanted := make(items.type)) in (pa.list_view(items.type), pa.large_list_view(items.type)):
        views = pa.ListViewArray if pa.types.is_list_view(wanted) else pa.LargeListViewArray
        return views.from_arrays(np.arange(COUNT) * 2, np.full(COUNT, 2), items)
    return whole.cast(wanted)


@settings(max_examples=250, phases=[Phase.generate])
@given(st.data())
def test_every_type_in_every_role_reads_as_its_text_does(tmp_path_factory, data):
    def pick(choices):
        return data.draw(st.sampled_from(choices))

    row, folder = np.arange(COUNT), tmp_path_factory.getbasetemp()
    arms, pool = pick(NAMES), np.column_stack([row % 5, 5 + row % 3])
    roles = {
        "time": (pick(TIMES), 1_700_000_000 + row),
        "arm": (arms, pool[row, row % 2]),
        "reward": (pick(FLAGS), row % 2),
        "propensity": (pick(NUMBERS), row * 0 + 1),
        "event_id": (pick(NAMES), row),
        "visitor": (pick(NAMES), row % 4),
        "slot": (pick(NUMBERS), row % 7 == 0),
        "age": (pick(AMOUNTS), row),
        "kind": (pick(NAMES), row % 3),
        "pick": (arms, pool[:, 0]),
    }
    columns = {name: typed(*role) for name, role in roles.items()}
    texts = {name: [of[2](int(n)) for n in numbers] for name, (of, numbers) in roles.items()}
    texts["pool"] = ["|".join(arms[2](int(n)) for n in pair) for pair in pool]
    texts["vector"] = [json.dumps(pair) for pair in pool.tolist()]
    members, shape = typed(arms, pool.ravel()), pick(["list", "structs", "map"])
    if "view" in str(members.type):  # Arrow cannot write those within structs.
        shape = "list"
    scores = pa.array(np.linspace(0.1, 0.9, 2 * COUNT))
    if shape == "map":
        columns["pool"] = pa.MapArray.from_arrays(np.arange(COUNT + 1) * 2, members, scores)
    else:
        objects = pa.StructArray.from_arrays([scores, members], ["score", "sku"])
        columns["pool"] = pairs(objects if shape == "structs" else members, pick(LISTS))
    columns["vector"] = pairs(typed(pick(NUMBERS), pool.ravel()), pick(LISTS))

    log = {"user": "visitor", "position": "slot", "positions": [0], "policy_columns": ["pick"]}
    log |= {"context": ["age", "vector"], "categorical": ["kind"]}
    rows = [dict(zip(texts, values, strict=True)) for values in zip(*texts.values(), strict=True)]
    expected = read(write_csv(folder / "log.csv", rows), **log)[0]

    table = pa.table(columns)
    if data.draw(st.booleans()):
        table = pa.table({"e": table.to_struct_array()})
        log = {key: f"e.{value}" if isinstance(value, str) else value for key, value in log.items()}
        log |= {
            key: [f"e.{name}" for name in log[key]]
            for key in ("context", "categorical", "policy_columns")
        }
        log |= {
            name: f"e.{name}"
            for name in ("time", "arm", "reward", "propensity", "pool", "event_id")
        }
    with pq.ParquetWriter(
        folder / "log",
        table.schema,
        store_schema=data.draw(st.booleans()) or "duration" in str(table.schema),
    ) as file:
        step = pick([1, 5, COUNT]) if "view" not in str(table.schema) else COUNT
        file.write_table(table, step)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mapping, "BLOCK_EVENTS", 16 * pick([3, 7, 100]))
        events, rejects, _ = read(folder / "log", **log)
    assert [event | {"line": event["line"] + 1} for event in events] == expected
    assert (len(expected), len(rejects)) == (19, 4)


BIG = 150_000


@pytest.fixture(scope="module")
def wanted(tmp_path_factory):
    """A CSV file, and its results. The tests have other programs write the same events."""
    path = tmp_path_factory.mktemp("big") / "log.csv"
    duckdb.sql(f"""
        COPY (SELECT 1700000000 + i AS time, i % 3 + i // 70000 AS arm, (i % 7 < i % 3)::INT AS reward,
                     0.25 AS propensity,
                     concat_ws('|', i // 70000, 1 + i // 70000, 2 + i // 70000, 9) AS pool,
                     i % 5 AS "context.age"
              FROM range({BIG}) t(i)) TO '{path}'""")
    return path, evaluate(path, policies=["linucb"])


def assert_reads_as(wanted, path):
    result = evaluate(path, policies=["linucb"])
    assert_same_results(result, wanted[1], ["summary", "rejects"])


def test_parquet_from_duckdb(wanted, tmp_path):
    duckdb.sql(f"""
        COPY (SELECT to_timestamp(time) AS time, arm::DECIMAL(38, 9) AS arm,
                     reward::BOOLEAN AS reward,
                     propensity::DECIMAL(4, 3) AS propensity, uuid() AS event_id,
                     [{{'id': a, 'price': 1.5}} FOR a IN string_split(pool, '|')] AS candidates,
                     {{'age': "context.age"::HUGEINT}} AS context
              FROM read_csv('{wanted[0]}', delim = ','))
        TO '{tmp_path}/log.parquet' (ROW_GROUP_SIZE 40000)""")
    assert pq.ParquetFile(tmp_path / "log.parquet").num_row_groups > 2
    assert_reads_as(wanted, tmp_path)


@pytest.mark.parametrize("form", ["parquet", "json", "ndjson"])
def test_files_from_polars(wanted, tmp_path, form):
    frame = pl.read_csv(wanted[0]).select(
        "reward",
        "propensity",
        pl.from_epoch("time"),
        pl.col("arm").cast(str).cast(pl.Categorical),
        pl.col("pool").str.split("|").cast(pl.List(pl.Categorical)),
        context=pl.struct(age="context.age"),
    )
    getattr(frame, f"write_{form}")(
        tmp_path / "log", **{"row_group_size": 33_000} if form == "parquet" else {}
    )
    assert_reads_as(wanted, tmp_path)


@pytest.mark.parametrize(
    ("form", "compression"),
    [("parquet", "snappy"), ("orc", "zstd"), ("csv", "lz4"), ("json", "snappy")],
)
def test_files_from_spark(spark, wanted, tmp_path, form, compression):
    rows = spark.read.csv(str(wanted[0]), header=True).selectExpr(
        "timestamp_seconds(cast(time AS long)) AS time",
        "cast(arm AS decimal(20, 4)) AS arm" if form in ("parquet", "orc") else "arm",
        "cast(reward AS tinyint) AS reward",
        "propensity",
        "to_json(split(pool, '[|]')) AS pool" if form == "csv" else "split(pool, '[|]') AS pool",
        "cast(`context.age` AS int) AS context_age",
    )
    spark.conf.set(key := "spark.sql.parquet.outputTimestampType", "INT96")
    try:
        writer = rows.write.options(header=True, compression=compression, maxRecordsPerFile=100_000)
        writer.option("orc.stripe.size", 1 << 16).save(str(tmp_path / "log"), form)
    finally:
        spark.conf.set(key, "TIMESTAMP_MICROS")
    assert_reads_as(wanted, tmp_path / "log")
    if form == "parquet":
        first = read(min(tmp_path.glob("log/*.parquet")), timezone="Asia/Tokyo")[0][0]
        assert first["time"] == 1700000000_000000


def test_a_variant_is_named_and_not_taken_for_its_bytes(spark, tmp_path):
    rows = spark.createDataFrame(make_rows(9)).selectExpr("*", "parse_json('{\"a\": 1}') AS traits")
    rows.write.parquet(str(tmp_path / "log"))
    with pytest.raises(InputError, match=r"column `traits` holds VARIANT .* JSON text"):
        evaluate(tmp_path / "log", {"log": {"context": ["traits"]}})


def spoiled(path, start, size=64):
    data = bytearray(path.read_bytes())
    data[start : start + size] = b"\xff" * size
    path.write_bytes(data)
    return path


def test_a_damaged_row_group_costs_its_own_rows_and_they_count(tmp_path):
    pq.write_table(
        pa.Table.from_pylist(make_rows(1000)), path := tmp_path / "log", row_group_size=100
    )
    spoiled(path, pq.read_metadata(path).row_group(3).column(0).dictionary_page_offset)
    events, (reject,), stats = read(path)
    assert (len(events), reject["line"], stats.records) == (900, 301, 1000)
    with pytest.raises(InputError, match=r"100 of 1,000 records .* cut short or damaged"):
        evaluate(path)
    assert (
        "900 events were read, and 100 records were lost"
        in evaluate(path, {"log": {"max_reject_rate": 0.2}}).warnings[0]
    )


def test_a_damaged_stripe_of_orc_is_counted_too(tmp_path):
    table = pa.Table.from_pylist(make_rows(9000))
    orc.write_table(
        table, path := tmp_path / "log", stripe_size=1, batch_size=3000, compression="uncompressed"
    )
    events, _, stats = read(spoiled(path, 3, orc.ORCFile(path).content_length // 3 - 30))
    assert (len(events), stats.records) == (6000, 9000)


@pytest.mark.parametrize("write", [pq.write_table, orc.write_table])
def test_a_file_without_its_end_is_judged_by_its_size(tmp_path, write):
    for name in "ab":
        write(pa.Table.from_pylist(make_rows(seed=ord(name))), tmp_path / name)
    (tmp_path / "b").write_bytes((tmp_path / "b").read_bytes()[:-2000])
    with pytest.raises(
        InputError, match=r"About 2,\d+ of 5,\d+ records .* in \S+/b: the file is cut"
    ):
        evaluate(tmp_path)


@pytest.mark.parametrize("error", [pa.ArrowNotImplementedError, pa.ArrowInvalid, KeyError, OSError])
@pytest.mark.parametrize("write", [write_parquet, write_csv])
def test_a_fault_of_ours_is_not_blamed_on_the_file(tmp_path, monkeypatch, write, error):
    def fail(*_):
        raise error("unforeseen")

    monkeypatch.setattr(table_reader, "read_times", fail)
    with pytest.raises(
        ReaderFault, match=r"\S+/log, which may be sound: column `timestamp`.*unforeseen"
    ):
        evaluate(write(tmp_path / "log", make_rows(9)))


def test_what_arrow_cannot_read_is_not_blamed_on_the_file_either(tmp_path, monkeypatch):
    batches = pq.ParquetFile.iter_batches

    def fussy(file, size, groups, columns, **options):
        if "pool" in columns:
            raise pa.ArrowNotImplementedError("nested data")
        return batches(file, size, groups, columns, **options)

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", fussy)
    with pytest.raises(ReaderFault, match=r"\S+/log, which may be sound: column `pool`"):
        evaluate(write_parquet(tmp_path / "log", make_rows(9)))
