"""The things that happen to a folder of logs. After each, every event counts once."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest

from bandit_core import InputError, evaluate
from bandit_jobs import Results
from helpers import RESULTS, assert_same_results, inspected, open_table, run_on
from histories import DAY, KINDS, Nights, corrected, day_of, put


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def nights(local_engine, tmp_path):
    return Nights(local_engine, tmp_path)


@pytest.mark.parametrize("ids", [False, True])
def test_a_partition_is_overwritten_under_new_names(engine, tmp_path, rng, ids):
    nights, days = Nights(engine, tmp_path), [day_of(rng, d, ids=ids) for d in range(2)]
    old = [nights.put(f"dt={d}/part-0-aa.parquet", rows) for d, rows in enumerate(days)]
    nights.gives(*days, replaced=0, dropped=0, kept=0)
    mended = corrected(days[1])
    for d, rows in enumerate([days[0], mended]):
        old[d].unlink()
        for part in range(2):
            nights.put(f"dt={d}/part-{part}-bb.parquet", rows[part::2])
    nights.gives(days[0], mended, replaced=1140, dropped=60, kept=0)
    assert not [key for key in open_table(nights.out, "events")["source"] if "-aa" in str(key)]
    last = Results(nights.out).arrow("runs").to_pylist()[-1]
    assert (last["replaced"], last["dropped"], last["kept"]) == (1140, 60, 0)


@pytest.mark.parametrize("tick", [1, 3600, DAY])
def test_a_partial_file_comes_back_whole_and_small_files_are_compacted(nights, rng, tick):
    first, second = day_of(rng, 0, tick=tick), day_of(rng, 1, tick=tick)
    old = [nights.put("0.csv", first[:350])]
    old += [nights.put(f"small/{part}.csv", second[part::40]) for part in range(40)]
    nights.gives(first[:350], second)
    for path in old:
        path.unlink()
    nights.put("archive/0.csv.gz", first), nights.put("compact/1.parquet", second)
    nights.gives(first, second, replaced=950, dropped=0, kept=0)


@pytest.mark.parametrize("seen", [0, 3, 600], ids="e.csv had {} rows".format)
@pytest.mark.parametrize("older", ["e.csv.1", "e.csv.1.gz"])
def test_rotation_reuses_names(nights, rng, seen, older):
    days = [day_of(rng, d) for d in range(4)]
    for d in range(1, 4):
        nights.put(older, days[d - 1]), nights.put("e.csv", days[d][:seen])
        nights.gives(*days[:d], days[d][:seen], dropped=0, kept=600 * (d - 1))


def test_a_file_that_is_renamed_over_another_does_not_erase_it(nights, rng):
    days = [day_of(rng, d) for d in range(3)]
    nights.put("yesterday.csv", days[0]), nights.put("today.csv", days[1][:200])
    nights.run()
    nights.put("yesterday.csv", days[1]), nights.put("today.csv", days[2])
    nights.gives(*days, replaced=200, dropped=0, kept=600)
    shutil.rmtree(nights.out / "state")
    nights.gives(*days, kept=600)


def test_a_file_that_is_edited_or_emptied_in_place_is_corrected(nights, rng):
    days = [day_of(rng, d) for d in range(4)]
    for d in range(3):
        nights.put(f"{d}.csv", days[d])
    nights.run()
    (nights.logs / "2.csv").unlink()
    nights.put("0.csv", days[0][:100]), nights.put("1.csv", days[3])
    nights.gives(days[0][:100], days[2], days[3], replaced=100, dropped=1100, kept=600)
    (nights.logs / "2.csv").touch()
    nights.gives(days[0][:100], days[3], dropped=600, kept=0)


@pytest.mark.parametrize("kind", [{"tick": DAY}, *KINDS.values()], ids=["days", *KINDS])
def test_links_and_copies_count_once_with_a_warning(nights, rng, kind):
    rows = day_of(rng, 0, 3000, **kind)
    original = nights.put("d.csv", pd.concat([rows, rows[:1].assign(reward=7)]))
    nights.run()
    (nights.logs / "latest.csv").symlink_to("d.csv")
    packed = gzip.compress(original.read_bytes())
    (nights.logs / "d.csv.gz").write_bytes(packed[: len(packed) // 2])
    (warning,) = [text for text in nights.gives(rows).warnings if "count once" in text]
    assert "2 files repeat" in warning and warning in Results(nights.out).warnings
    assert_same_results(nights.out, evaluate(nights.logs, nights.config), [*RESULTS, "rejects"])
    assert open_table(nights.out, "rejects")["source"].to_pylist() == [str(original)]
    assert inspected(nights.logs)["events"] == 3000

    (nights.logs / "d.csv.gz").write_bytes(packed)
    original.unlink()
    assert not [text for text in nights.gives(rows, kept=0).warnings if "count once" in text]
    assert open_table(nights.out, "rejects")["source"].to_pylist() == [f"{original}.gz"]


def test_a_copy_of_the_whole_project_goes_on_by_itself(local_engine, nights, rng, tmp_path):
    days = [day_of(rng, d) for d in range(2)]
    nights.put("0.csv", days[0]), nights.run()
    second = Nights(local_engine, tmp_path / "second")
    for name in ("logs", "out"):
        shutil.copytree(tmp_path / name, tmp_path / "second" / name, dirs_exist_ok=True)
    second.put("1.csv", days[1])
    second.gives(*days, replaced=600, kept=0)


def test_exports_that_overlap_count_once_also_when_the_older_goes(nights, rng):
    days = [day_of(rng, d) for d in range(4)]
    older = nights.put("week1.csv", pd.concat(days[:3]))
    nights.run()
    nights.put("week2.parquet", pd.concat(days[1:]))
    assert any("1,200 of the same events" in text for text in nights.gives(*days).warnings)
    older.unlink()
    nights.gives(*days, dropped=0, kept=600)


@pytest.mark.parametrize("tick", [1e-6, 1, 300, DAY])
def test_another_server_counts_too_whether_the_first_stays_or_goes(nights, rng, tick):
    servers = [day_of(rng, 0, 2000, tick=tick) for _ in range(3)]
    first = nights.put("a.csv", servers[0])
    nights.put("b.csv", servers[1]), nights.gives(*servers[:2])
    first.unlink(), nights.put("c.csv", servers[2])
    report = nights.gives(*servers, replaced=0, kept=2000)
    assert not [text for text in report.warnings if ".csv" in text]


@pytest.mark.parametrize("settling", ["empty the old", "move the new", "remove the new"])
@pytest.mark.parametrize("tick", [1, DAY])
def test_what_cannot_be_told_stops_the_run_until_it_is_settled(nights, rng, tick, settling):
    rows = day_of(rng, 0, tick=tick)
    old = nights.put("a.csv", rows)
    nights.run(), old.unlink()
    part = rows[::4] if tick == 1 else corrected(rows)
    new = nights.put("b.csv", part)
    for _ in range(2):
        with pytest.raises(InputError, match=r"a.csv has left the log.*put an empty file at"):
            nights.run()
    if settling == "empty the old":
        old.touch(), nights.gives(part)
    elif settling == "move the new":
        new.unlink(), nights.put("other/b.csv", part)
        report = nights.gives(*([rows] if tick == 1 else [rows, part]))
        assert any("has left the log" in text for text in report.warnings)
    else:
        new.unlink(), nights.gives(rows, kept=600)


def test_a_corrected_file_beside_its_original_is_refused_until_one_goes(nights, rng):
    rows = day_of(rng, 0)
    old, new = nights.put("a.csv", rows), nights.logs / "a-fixed.csv"
    nights.run()
    for wrong, left in ((new, rows), (old, corrected(rows))):
        put(new, corrected(rows))
        for attempt in (nights.run, lambda: evaluate(nights.logs)):
            with pytest.raises(InputError, match=r"different rewards\. Take the wrong one out"):
                attempt()
        wrong.unlink()
        nights.gives(left, kept=0)


@pytest.mark.parametrize("within", [{}, {"within": "1h"}], ids=str)
@pytest.mark.heavy_on_spark
def test_the_rewards_move_to_a_corrected_folder_or_are_copied(engine, tmp_path, rng, within):
    rows = day_of(rng, 0, ids=True)
    clicks = rows[rows.reward == 1][["event_id", "timestamp"]]
    logs, out = (
        put(tmp_path / "logs" / "a.csv", rows.drop(columns="reward")).parent,
        tmp_path / "out",
    )
    for name, kept in (("old", clicks), ("new", clicks[::3])):
        folder = put(tmp_path / name / "a.csv", kept).parent
        config = {"rewards": {"path": str(folder), "combine": "sum", **within}}
        expected = evaluate(logs, config)
        put(folder / "a copy.csv", kept)
        run_on(engine, logs, out, config)
        assert_same_results(out, expected, [*RESULTS, "rejects"])


def test_a_second_purchase_is_no_correction_of_a_first_whose_file_is_gone(nights, rng, tmp_path):
    rows = day_of(rng, 0, ids=True)
    first = rows[rows.reward == 1][["event_id", "timestamp"]]
    second = first[:50].assign(timestamp=first.timestamp + DAY * 10**6)
    nights.put("a.csv", rows.drop(columns="reward"))
    old = put(tmp_path / "paid" / "0.csv", first)
    nights.config["log"]["reward_range"] = [0, 2]
    nights.config["rewards"] = {"path": str(old.parent), "combine": "sum"}
    nights.run(), put(old.with_name("1.csv"), second)
    expected = evaluate(nights.logs, nights.config)
    old.unlink(), nights.run()
    assert_same_results(nights.out, expected)


def test_ids_show_a_correction_of_the_times(nights, rng):
    rows = day_of(rng, 0, ids=True)
    old = nights.put("a.csv", rows)
    nights.run(), old.unlink()
    nights.put("b.csv", later := rows.assign(timestamp=rows.timestamp + 2 * DAY * 10**6))
    nights.gives(later, replaced=600, kept=0)
