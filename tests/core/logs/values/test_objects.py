"""Objects in cells: JSON in text, nested JSON, structs and maps."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bandit_core import InputError, evaluate
from helpers import assert_same_results, read, row_of, write_csv, write_jsonl, write_parquet

CONFIG = {
    "log": {"propensity": "uniform", "context": ["traits"]},
    "replay": {"learn_fraction": 0.5},
}


@pytest.fixture(scope="module")
def rows():
    """The arm pays that suits `phone`. Some fields are rare, and one first comes late."""
    rng, made = np.random.default_rng(0), []
    for i in range(3000):
        arm, phone = rng.integers(2, size=2).tolist()
        traits = {"phone": ["no", "yes"][phone], "spent": str(i % 17)} | (
            {"new": "x"} if i > 2500 else {}
        )
        made.append({"ts": 10**9 + i, "arm": arm, "click": int(arm == phone), "traits": traits})
    return made


def as_text(rows, spell=json.dumps):
    return [row | {"traits": spell(row["traits"])} for row in rows]


def typed_as(kind, entries):
    def write(path, rows):
        traits = pa.array([entries(row["traits"]) for row in rows], kind)
        table = pa.Table.from_pylist(rows).drop_columns("traits").append_column("traits", traits)
        pq.write_table(table, path, row_group_size=700)

    return write


KEYED = pa.list_(pa.struct({"key": pa.string(), "value": pa.string()}))
CONTAINERS = {
    "JSON in CSV": lambda path, rows: write_csv(path, as_text(rows)),
    "a dictionary in CSV": lambda path, rows: write_csv(path, as_text(rows, repr)),
    "JSON in JSON Lines": lambda path, rows: write_jsonl(path, as_text(rows)),
    "nested JSON": write_jsonl,
    "JSON in Parquet": lambda path, rows: write_parquet(path, as_text(rows)),
    "a map": typed_as(pa.map_(pa.string(), pa.string()), dict),
    "keys and values": typed_as(
        KEYED, lambda found: [{"key": k, "value": v} for k, v in found.items()]
    ),
}


@pytest.mark.parametrize("write", CONTAINERS.values(), ids=CONTAINERS)
def test_the_fields_are_the_context_however_they_are_held_and_split(tmp_path, rows, write):
    whole = evaluate(write_jsonl(tmp_path / "all", rows), CONFIG, policies=["linucb"])
    assert row_of(whole.summary, bucket="deployment")["snips"] > 0.95
    assert whole.policy("linucb").parameters["n_features"] == 5
    user = whole.context("linucb", {"traits": {"phone": "yes", "spent": 3}})
    assert whole.policy("linucb").greedy(user, [0, 1]).tolist() == [0, 1]

    (tmp_path / "parts").mkdir()
    write(tmp_path / "parts" / "a", rows[:2000])
    write(tmp_path / "parts" / "b", rows[2000:])
    parts = evaluate(tmp_path / "parts", CONFIG, policies=["linucb"])
    assert_same_results(parts, whole)
    assert parts.warnings == []

    one = read(tmp_path / "parts" / "b", propensity="uniform", context=["traits.spent"])[0]
    assert [event["numbers"] for event in one[:2]] == [[2000 % 17], [2001 % 17]]


def test_a_struct_or_a_list_of_words_is_context_too(tmp_path, rows):
    tagged = [
        row | {"traits": [row["traits"]["phone"], "any"][: 1 + i % 2]} for i, row in enumerate(rows)
    ]
    for write, given in ((write_parquet, rows), (write_parquet, tagged), (write_jsonl, tagged)):
        result = evaluate(write(tmp_path / "log", given), CONFIG, policies=["linucb"])
        assert row_of(result.summary, bucket="deployment")["snips"] > 0.95


def test_a_broken_object_is_a_reject_and_braces_alone_make_none(tmp_path, rows):
    cells = ['{"phone": "y', "{a,b}", "", "{}"]
    path = write_csv(tmp_path / "log", [rows[0] | {"traits": cell} for cell in cells])
    events, (reject,), _ = read(path, **CONFIG["log"])
    assert (reject["line"], "JSON object" in reject["reason"]) == (2, True)
    assert [bool(event["categories"][0]) for event in events] == [True, False, False]
    with pytest.raises(InputError, match="`traits` holds objects with over 256 different fields"):
        read(write_jsonl(path, [rows[0] | {"traits": {i: 1}} for i in range(300)]), **CONFIG["log"])


@pytest.mark.parametrize("write", [write_csv, write_jsonl, write_parquet])
def test_pools_of_objects_and_advice_by_arm(tmp_path, write):
    spell = json.dumps if write is write_csv else lambda value: value
    offered = [{"rank": 1, "item": {"sku": 7}}, {"rank": 2, "item": {"sku": 5}}]
    row = {"ts": 10**9, "arm": 5, "click": 1, "prob": 0.5, "pool": spell(offered)}
    row["new"] = (
        json.dumps({"7": 0.75, "5": 0.25}) if write is not write_jsonl else {"7": 0.75, "5": 0.25}
    )
    for pool in ("pool", "pool.item.sku"):
        (event,) = read(write(tmp_path / "log", [row]), pool=pool, policy_columns=["new"])[0]
        assert (event["pool"], event["advice"]) == (["5", "7"], [[0.25], [0.75]])
    (event,) = read(tmp_path / "log", pool="new")[0]
    assert event["pool"] == ["5", "7"]


def test_what_is_ambiguous_about_an_object_is_refused(tmp_path):
    row = {
        "ts": 10**9,
        "arm": 1,
        "click": 1,
        "prob": 0.5,
        "pool": [{"x": 1, "y": 2}, {"x": 2, "y": 1}],
    }
    with pytest.raises(
        InputError,
        match='could be any of their x, y. Name the field, as in pool = "'.replace(".", r"\."),
    ):
        read(write_jsonl(tmp_path / "log", [row]))
    with pytest.raises(InputError, match="is an object, not an arm"):
        read(write_csv(tmp_path / "log", [row | {"arm": '{"id": 1}', "pool": "1|2"}]))
