"""Rows that are totals, files with no header, empty rewards, and a policy known by one probability."""

import numpy as np
import pytest

from bandit_core import InputError, evaluate
from helpers import HOUR, START, make_rows, read, row_of, write_csv, write_jsonl, write_parquet


def totals(rng):
    return [
        {"timestamp": START + HOUR * hour, "arm": arm, "propensity": 0.5, "shown": shown}
        | {"reward": int(rng.binomial(shown, rate))}
        for hour in range(6)
        for shown in [int(rng.integers(200, 400))]
        for arm, rate in (("a", 0.1), ("b", 0.2))
    ]


def test_totals_replay_as_their_impressions_do_in_a_random_order(tmp_path):
    config, found = {"replay": {"learn_fraction": 0.5}, "policy": [{"name": "thompson"}]}, []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rows = totals(rng)
        single = [
            row | {"reward": int(i < row["reward"])} for row in rows for i in range(row["shown"])
        ]
        rng.shuffle(single)
        sides = (
            evaluate(
                write_csv(tmp_path / "totals.csv", rows), config | {"log": {"count": "shown"}}
            ),
            evaluate(write_csv(tmp_path / "single.csv", single), config),
        )
        learned = [row_of(side.summary, bucket="learning") for side in sides]
        found.append(
            [[row["ectr"], row["ectr_high"] - row["ectr_low"], row["matched"]] for row in learned]
        )
    gaps, spreads = np.diff(found, axis=1)[:, 0], np.std(found, axis=0)
    assert (np.abs(gaps.mean(axis=0)) < 3.5 * gaps.std(axis=0) / 40**0.5).all()
    assert spreads[0] == pytest.approx(spreads[1], rel=0.4)


def test_a_total_is_kept_across_blocks_and_bad_counts_are_listed(tmp_path):
    rows = [
        {"timestamp": START, "arm": "a", "propensity": 1, "n": count, "reward": total}
        for count, total in [(150_000, 700_001.5), (2, -2), (0, 0), (1.5, 0), (None, 0), (2, 21)]
    ]
    events, rejects, stats = read(
        write_parquet(tmp_path / "log", rows), count="n", reward_range=[-1, 10]
    )
    assert (len(events), stats.records) == (150_002, 6)
    assert sum(11 * event["reward"] - 1 for event in events) == pytest.approx(699_999.5)
    words = ["count is 0", "whole number", "whole number", "out of range"]
    assert all(word in row["reason"] for word, row in zip(words, rejects, strict=True))


@pytest.mark.parametrize("gap", [" ", "   ", ",", ", ", "\t", ";", "|"])
def test_columns_name_a_file_with_no_header(tmp_path, gap):
    rows = [row | {"pool": row["pool"].replace("|", " ")} for row in make_rows(70_000)]
    lines = (gap.join(f'"{v}"' if k == "pool" else str(v) for k, v in row.items()) for row in rows)
    (tmp_path / "log.txt").write_text("".join(f" {line} \r\n" for line in lines) + "short\n")
    events, rejects, _ = read(tmp_path / "log.txt", columns=list(rows[0]))
    assert events == read(write_csv(tmp_path / "log.csv", rows))[0]
    assert [row["line"] for row in rejects] == [70_001]
    with pytest.raises(InputError, match="no row has as many fields"):
        read(tmp_path / "log.txt", columns=[*rows[0], *"abcdefghijk"])


@pytest.mark.parametrize("write", [write_csv, write_jsonl, write_parquet])
def test_missing_fills_in_empty_rewards(tmp_path, write):
    rows = make_rows()
    gaps = write(tmp_path / "gaps", [row | {"reward": row["reward"] or None} for row in rows])
    whole = evaluate(write(tmp_path / "whole", rows))
    assert evaluate(gaps, {"rewards": {"missing": 0}}).summary == whole.summary
    words = write(
        tmp_path / "words", [row | {"reward": str(row["reward"] or "error")} for row in rows]
    )
    with pytest.raises(InputError, match="no number"):
        evaluate(words, {"rewards": {"missing": 0}})


def test_the_probability_of_the_logged_arm_gives_fair_estimates(tmp_path):
    rng, rates = np.random.default_rng(0), np.array([0.6, 0.1, 0.3])
    logger, new = np.array([0.2, 0.5, 0.3]), np.array([0.7, 0.0, 0.3])
    rows = [
        {"timestamp": START + i, "arm": arm, "reward": int(rng.random() < rates[arm])}
        | {"propensity": logger[arm], "prob": new[arm] if i else 1.2}
        for i, arm in enumerate(rng.choice(3, 40_000, p=logger))
    ]
    config = {
        "policy": [{"name": "fixed", "probability": "prob"}, {"name": "uniform"}],
        "forecast": {},
    }
    found = evaluate(write_csv(tmp_path / "log.csv", rows), config)
    row = row_of(found.summary, policy="fixed", bucket="deployment")
    for name in ("ectr", "ips", "snips", "dr"):
        assert row[name] == pytest.approx(new @ rates, abs=0.015), name
    assert found.rejects["line"].to_pylist() == [2]
    assert found.forecast["policy"].to_pylist() == ["uniform"]
    assert any("fixed is left out of the forecast" in warning for warning in found.warnings)
