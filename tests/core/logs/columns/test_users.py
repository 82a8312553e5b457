import pytest

from bandit_core import evaluate
from helpers import assert_same_results, make_rows, read, write_csv, write_jsonl, write_parquet

ROWS = [row | {"Visitor ID": f"ann{i % 40}@example.com"} for i, row in enumerate(make_rows(2000))]
NAMED = {"log": {"user": "visitor_id"}}


def warned(result):
    return any('Set user = "Visitor ID"' in warning for warning in result.warnings)


def test_a_users_events_share_a_bucket_and_events_without_a_user_fare_as_ever(tmp_path):
    summary = evaluate(write_csv(tmp_path / "log", ROWS), NAMED, seeds=4).summary
    assert {count % 50 for count in summary["events"].to_pylist()} == {0}
    nobody = write_csv(tmp_path / "log", [row | {"Visitor ID": ""} for row in ROWS])
    assert evaluate(nobody, NAMED).summary["ectr"] == evaluate(nobody).summary["ectr"]


def test_every_container_gives_the_same_numbers(tmp_path):
    rows = [row | {"Visitor ID": i % 40} for i, row in enumerate(ROWS)]
    clean = evaluate(write_csv(tmp_path / "log", rows), NAMED)
    for write in (write_jsonl, write_parquet):
        assert_same_results(evaluate(write(tmp_path / "log", rows), NAMED), clean)


@pytest.mark.parametrize("write", [write_csv, write_jsonl, write_parquet])
def test_a_reject_does_not_quote_its_user(tmp_path, write):
    rows = [ROWS[0], ROWS[1] | {"reward": 7}, ROWS[2] | {"reward": 7, "Visitor ID": 'a"é ann'}]
    path = write(tmp_path / "log", rows)
    if write is not write_parquet:
        path.write_text(path.read_text() + "ann3@example.com\n")
    texts = [reject["text"] for reject in read(path, user="visitor_id")[1]]
    assert "(user)" in texts[0]
    assert "ann" not in " ".join(texts)


def test_an_unnamed_column_of_users_is_pointed_out_only_if_its_values_repeat(tmp_path):
    log = write_csv(tmp_path / "log", ROWS)
    assert warned(evaluate(log))
    assert not warned(evaluate(log, NAMED))
    assert not warned(evaluate(log, {"log": {"user": "none"}}))

    once = [row | {"Visitor ID": i % 1000} for i, row in enumerate(ROWS)]
    write_csv(tmp_path / "nights" / "1.csv", once[:1000])
    assert not warned(evaluate(tmp_path / "nights"))
    write_csv(tmp_path / "nights" / "2.csv", once[1000:])
    assert warned(evaluate(tmp_path / "nights"))
