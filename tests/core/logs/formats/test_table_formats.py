"""CSV, JSON Lines and Parquet, as people save them."""

import bz2
import gzip
import json
import lzma
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandit_core import InputError, evaluate
from bandit_core.logs.inspection import inspect_log
from bandit_core.logs.storage.files import MountedFiles
from bandit_core.settings import load_settings
from bandit_core.simulator.writers import simulate
from helpers import (
    assert_same_results,
    inspected,
    make_rows,
    read,
    write_csv,
    write_jsonl,
    write_parquet,
)
from small_logs import CLEAN, EVENTS, GOOD, WRITERS, saved

RECORDS = [event | {"note": 'a "}, {" \\'} for event in EVENTS]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n,,,,\n", ",\n")),
        *(CLEAN.replace(",", gap) for gap in ("\t", ";", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Clicks, exported on Monday\n\n" + CLEAN,
        CLEAN.replace("ts,action,click,pscore", '"TS", Action ,CLICK,P Score'),
        CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",false,"),
        CLEAN.replace("0.5", "5E-1").replace("0.25", '"0,25"'),
        CLEAN.replace("é|007", '"[""\\u00e9"", ""007""]"').replace("7|007", "['7' '007']"),
        CLEAN.replace("\n1700000060", "\nts,action,click,pscore,pool\n1700000060"),
        gzip.compress(CLEAN.encode()),
        bz2.compress(CLEAN.encode()),
        *(pa.compress(CLEAN.encode(), codec, asbytes=True) for codec in ("zstd", "lz4")),
        lzma.compress(CLEAN.encode()),
        CLEAN.replace("é|007", r'"[\"é\",\"007\"]"'),
        *(json.dumps(RECORDS, indent=indent) for indent in (None, 2)),
        json.dumps(RECORDS, indent=1, ensure_ascii=False).replace("\n", "\r\n").encode("utf-16"),
        "\n".join(json.dumps(record, indent=2) for record in RECORDS),
        "ORCID," + CLEAN.replace("\n1", "\nx,1"),
    ],
)
def test_the_same_events_however_the_file_was_saved(tmp_path, content):
    assert read(saved(tmp_path, content))[:2] == (EVENTS, [])


def test_spellings_of_one_context_value_and_of_one_arm(tmp_path):
    spellings = [
        ("-1234.5", "é"),
        ("−1234.5", "e\u0301"),
        ("(1,234.5)", "é"),
        ("1.234,5-", "é"),
        ("-1 234,5", "é"),
    ]
    rows = [GOOD | {"x": x, "kind": name, "arm": name, "pool": ["é"]} for x, name in spellings]
    events = read(write_csv(tmp_path / "log", rows), context=["x"], categorical=["kind"])[0]
    assert events == events[:1] * 5
    assert events[0]["numbers"] == [-1234.5]


@pytest.mark.parametrize(
    ("text", "log"),
    [
        *((str(1700000000 * 1000**power), {}) for power in range(4)),
        ("1700000000.0", {}),
        ("2023-11-14T22:13:20Z", {}),
        ("2023-11-14 22:13:20.000000000", {}),
        ("2023-11-15T03:43:20+05:30", {}),
        ("2023-11-14 17:13:20 -0500", {"timezone": "Asia/Tokyo"}),
        ("2023/11/14 23:13:20", {"timezone": "Europe/Paris"}),
        ("14.11.2023 22:13:20", {}),
        ("14/11/23 22:13:20", {}),
        ("11/14/2023 10:13:20 PM", {}),
        ("Tue, 14 Nov 2023 22:13:20 GMT", {}),
        ("November 14, 2023, 10:13:20\u202fpm", {}),
    ],
)
def test_spellings_of_one_time(tmp_path, text, log):
    (event,) = read(write_csv(tmp_path / "log", [GOOD | {"time": text}]), **log)[0]
    assert event["time"] == 1700000000_000000


@given(st.datetimes(datetime(1970, 1, 1), datetime(2099, 12, 31)))
def test_iso_times_read_back(tmp_path_factory, time):
    (event,) = read(write_csv(tmp_path_factory.getbasetemp() / "log", [GOOD | {"time": time}]))[0]
    assert event["time"] == pa.scalar(time, pa.timestamp("us")).value


def test_what_is_ambiguous_stops_the_run_until_a_setting_decides(tmp_path):
    path = write_csv(
        tmp_path / "log", [GOOD | {"time": "01/02/2024", "price": "1,234", "propensity": 1}]
    )
    with pytest.raises(InputError, match=r"line 2: `01/02/2024` in column `time` .* day_first"):
        read(path)
    with pytest.raises(InputError, match=r"line 2: `1,234` in column `price` .* decimal"):
        read(path, day_first=True, context=["price"])
    for decimal, price in ((",", 1.234), (".", 1234)):
        (event,) = read(path, day_first=True, context=["price"], decimal=decimal)[0]
        assert event["time"] == datetime(2024, 2, 1, tzinfo=UTC).timestamp() * 1e6
        assert event["numbers"] == pytest.approx([price])


ARMS = st.text(st.characters(codec="utf-8", exclude_categories=["Cc", "Z"]), min_size=1, max_size=6)


@WRITERS
@given(
    st.lists(
        st.tuples(st.lists(ARMS, min_size=1, max_size=4, unique=True), st.floats(1e-9, 1)),
        min_size=1,
        max_size=4,
    )
)
def test_what_is_written_is_read(tmp_path_factory, write, drawn):
    spell = json.dumps if write is write_csv else list
    rows = [
        {"ts": i, "arm": pool[0], "reward": p, "prob": p, "pool": spell(pool)}
        for i, (pool, p) in enumerate(drawn)
    ]
    events = read(write(tmp_path_factory.getbasetemp() / "log", rows))[0]
    assert [(e["arm"], e["pool"], e["reward"]) for e in events] == [
        (pool[0], sorted(pool), p) for pool, p in drawn
    ]


def test_all_formats_of_one_log_give_the_same_numbers(tmp_path):
    results = []
    for form in ("r6a", "csv", "jsonl", "parquet"):
        simulate(tmp_path / form, 70_000, form=form)
        results.append(evaluate(tmp_path / form, {"log": {"propensity": "uniform"}}))
        assert_same_results(results[-1], results[0])


@pytest.mark.parametrize("write", [write_jsonl, write_parquet])
def test_nested_fields_folder_columns_and_files_that_are_no_logs(tmp_path, write):
    (tmp_path / "slot=1").mkdir()
    (tmp_path / "slot=2").mkdir()
    row = {"ts": 1700000000, "shown": {"id": 7}, "click": True, "prob": 1.0, "pool": [7]}
    for name in ("slot=1/part", "slot=2/part", "slot=1/part.tmp", ".part", "_SUCCESS", "README.md"):
        write(tmp_path / name, [row])
    log = load_settings({"log": {"arm": "shown.id", "position": "slot", "positions": [1]}})
    found = inspect_log(str(tmp_path), log, MountedFiles())
    assert (found["events"], found["reward"], found["files"]) == (1, 1, 2)
    assert found["reject_reasons"] == {"set aside: the position is not among `positions`": 1}
    assert sorted(found["passed_over"].values()) == ["hidden", "hidden", "not a log", "temporary"]


def test_a_repeated_id_counts_once_and_the_earliest_event_wins(tmp_path):
    rows = [row | {"event_id": f"e{i}"} for i, row in enumerate(make_rows(500))]
    write_csv(tmp_path / "logs" / "b.csv", rows + rows[:5])
    write_csv(
        tmp_path / "logs" / "a.csv",
        [row | {"timestamp": row["timestamp"] + 1, "reward": 0} for row in rows[:200]],
    )
    result = evaluate(tmp_path / "logs")
    assert_same_results(result, evaluate(write_csv(tmp_path / "clean.csv", rows)))
    assert sorted(result.rejects["line"].to_pylist()) == [*range(2, 202), *range(502, 507)]
    found = inspected(tmp_path / "logs")
    assert (found["events"], found["rejected"]) == (500, 205)
    assert found["reward"] == pytest.approx(sum(row["reward"] for row in rows))


def test_a_huge_context_value_and_gaps_poison_nothing(tmp_path):
    rows = [
        {
            "ts": i,
            "arm": i % 2,
            "click": int(i % 2 == (i % 7 > 3)),
            "x": i % 7,
            "kind": ["a", "", "b"][i % 3],
        }
        for i in range(6000)
    ]
    rows[3]["x"], rows[9]["x"] = 1e200, ""
    config = {
        "log": {"propensity": "uniform", "context": ["x", "kind"]},
        "replay": {"learn_fraction": 0.5},
    }
    result = evaluate(write_csv(tmp_path / "log", rows), config, policies=["linucb"])
    assert result.summary["ectr"][1].as_py() > 0.85
    users = [result.context("linucb", {"x": x, "kind": "a"}) for x in (0, 6)]
    assert [result.policy("linucb").greedy(user, [0, 1]).tolist() for user in users] == [
        [1, 0],
        [0, 1],
    ]


def test_without_pools_every_arm_of_the_log_is_in_every_pool(tmp_path):
    rows = [{"ts": i, "arm": "ab"[i % 2] if i < 98 else "c", "revenue": 10} for i in range(99)]
    config = {"log": {"propensity": "uniform", "reward": "revenue", "reward_range": [0, 40]}}
    result = evaluate(write_csv(tmp_path / "log", rows), config, policies=["exp4"])
    assert result.policy("exp4").parameters["n_arms"] == 3
    assert result.summary["ectr"].to_pylist() == [0.25, 0.25]


def test_parquet_columns_of_unusual_types(tmp_path):
    columns = {
        "ts": pa.array([1700000000_000000_000] * 2, pa.timestamp("ns", "Asia/Tokyo")),
        "arm": pa.array(["7", None], pa.string_view()),
        "click": pa.array([1, 1], pa.decimal128(3, 1)),
        "prob": pa.array([0.5, 0.5], pa.float32()),
        "pool": pa.array([["7", "007"]] * 2, pa.list_(pa.string_view())),
    }
    pq.write_table(pa.table(columns), tmp_path / "log")
    events, (reject,), _ = read(tmp_path / "log")
    assert (events, reject["line"]) == ([EVENTS[0] | {"arm": "7", "pool": ["007", "7"]}], 2)


def test_backslashes_are_escapes_only_in_a_row_that_needs_them_to_be(tmp_path):
    cells = [r'"C:\dir\"', r'"say \"a, b\""', r'"\"\\"', r'"a\"""']
    path = saved(tmp_path, "ts,arm,click,prob\n" + "".join(f"1,{cell},1,0.5\n" for cell in cells))
    assert [event["arm"] for event in read(path)[0]] == ["C:\\dir\\", 'say "a, b"', '"\\', 'a\\"']
