import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bandit_core import evaluate
from bandit_core.events.block import concatenate
from bandit_core.logs.formats import yahoo
from bandit_core.simulator.world import World, draw_users
from bandit_core.simulator.writers import simulate
from helpers import events_of, inspected, read

USER = "|user 2:0.500000 3:0.000000 4:0.250000 5:0.125000 6:0.124999 1:1.000000"
POOL = "|31 2:0.2 3:0.2 4:0.2 5:0.2 6:0.2 1:1.000000 |7 7:1.000000 |12 2:1 1:1"
GOOD = f"1241000400 12 1 {USER} {POOL}"


def saved(tmp_path, *lines, end="\n"):
    path = tmp_path / "ydata.20090501"
    path.write_bytes(end.join(lines).encode())
    return path


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", " \n\n"])
def test_r6a(tmp_path, end):
    events, rejects, stats = read(saved(tmp_path, GOOD, GOOD.replace(" 12 1", " 7 0"), end=end))
    assert (stats.format, rejects) == ("r6a", [])
    assert [(e["time"], e["arm"], e["reward"], e["pool"]) for e in events] == [
        (1241000400_000000, "12", 1, ["12", "31", "7"]),
        (1241000400_000000, "7", 0, ["12", "31", "7"]),
    ]
    assert events[0]["memberships"] == pytest.approx([0.5, 0, 0.25, 0.125, 0.124999])


def test_r6b(tmp_path):
    lines = [
        "1317000400 id-5 1 |user  1 136 9 |id-9 |id-5",
        "1317000400 id-9 0 |user 1 |id-9 |id-5 ",
    ]
    path = saved(tmp_path, *lines)
    events, _, stats = read(path)
    assert stats.format == "r6b"
    assert [np.flatnonzero(e["numbers"]).tolist() for e in events] == [[0, 8, 135], [0]]
    assert [(e["arm"], e["pool"]) for e in events] == [
        (a, ["id-5", "id-9"]) for a in ("id-5", "id-9")
    ]
    assert evaluate(path).policy("exp4p").parameters["n_clusters"] == 2


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("rubbish", "not in the file's format"),
        (GOOD.replace("1241000400", "noon"), "time is missing"),
        (GOOD.replace("1241000400", "99999999999"), "after 2099"),
        (GOOD.replace(" 12 1", " 99 1"), "not in the pool"),
        (GOOD.replace(" 12 1", " 12 x"), "not a number"),
        (GOOD.replace(" 12 1", " 12 2"), "out of range"),
        (GOOD.replace(" 3:0.000000", ""), "memberships"),
        (GOOD.replace(" 3:0.000000", " 3:-0.5"), "memberships"),
        (GOOD.replace("|7 ", "|31 "), "twice"),
        (GOOD.replace(POOL, ""), "pool is empty"),
        (GOOD[:-2], "not in the file's format"),
    ],
)
def test_an_unusable_line_is_rejected_with_its_place_and_text(tmp_path, line, reason):
    path = saved(tmp_path, GOOD, "", line, GOOD)
    events, (reject,), _ = read(path)
    assert (reject["source"], reject["line"], reject["text"]) == (str(path), 3, line)
    assert reason in reject["reason"]
    assert len(events) == 2
    assert events[0] == events[1]


@given(
    st.from_regex(r"[0-4][0-9]{9} 10000[12] [012]", fullmatch=True),
    st.lists(st.from_regex(r"[0-9]\.[0-9]{6}", fullmatch=True), min_size=5, max_size=5),
)
def test_yahoos_own_layout_reads_as_any_other(tmp_path_factory, start, values):
    user = " ".join(f"{2 + b}:{value}" for b, value in enumerate(values))
    usual, found = f"{start} |user {user} 1:1.000000 |100001 |100003", []
    for line in (usual, usual.replace(" ", "  ")):
        events, rejects, _ = read(saved(tmp_path_factory.getbasetemp(), line))
        found.append((events, [reject["reason"] for reject in rejects]))
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("good", "last"),
    [(GOOD, GOOD.replace(" 3:0.000000", "")), ("7 a 1 |user 1 9 |a", "7 a 0 |user 2 |a |b")],
)
def test_a_batch_leaves_nothing_to_the_next(tmp_path, monkeypatch, good, last):
    path = saved(tmp_path, "rubbish", good, good, good, last, good.replace(" 1 ", " 0 ", 1))
    whole = read(path)[:2]
    monkeypatch.setattr(yahoo, "BLOCK_EVENTS", 3)
    assert read(path)[:2] == whole


def test_a_pool_that_extends_the_last_is_not_taken_for_it(tmp_path):
    events = read(saved(tmp_path, GOOD, GOOD + " |40", GOOD))[0]
    assert [len(event["pool"]) for event in events] == [3, 4, 3]


def test_a_gzip_file_cut_short_gives_its_whole_lines_and_one_reject(tmp_path):
    lines = [GOOD.replace("1241000400", str(1241000400 + i)) for i in range(40_000)]
    packed = gzip.compress("\n".join(lines).encode())
    (tmp_path / "log.gz").write_bytes(packed[: len(packed) // 2])
    events, (reject,), _ = read(tmp_path / "log.gz")
    assert 10_000 < len(events) < 21_000
    assert (reject["line"], "cut short" in reject["reason"]) == (len(events) + 1, True)


@given(st.data())
def test_events_and_rejects_add_up_to_the_records_whatever_the_damage(tmp_path_factory, data):
    text = bytearray(f"{GOOD}\n".encode() * 3)
    for _ in range(data.draw(st.integers(1, 6))):
        at = data.draw(st.integers(8, len(text)))
        text[at : at + data.draw(st.integers(0, 20))] = data.draw(st.binary(max_size=4))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(f"{GOOD}\n".encode() + text)
    events, rejects, _ = read(path, format="r6a")
    records = [line for line in path.read_bytes().split(b"\n") if line.strip(b" \t\r")]
    assert len(events) + len(rejects) == len(records)


def test_a_simulated_log_reads_back_as_it_was_drawn(tmp_path):
    world = simulate(tmp_path, 3001, seed=5, days=2)
    drawn = events_of(concatenate([block for day in (0, 1) for block in world.day(day, 3001)]))
    events = [event for file in sorted(tmp_path.glob("*.gz")) for event in read(file)[0]]
    assert len(events) == 3001
    for event, expected in zip(events, drawn, strict=True):
        assert event == expected | {"memberships": np.float32(expected["memberships"]).tolist()}
    found = inspected(tmp_path)
    assert (found["events"], found["reward"]) == (3001, sum(event["reward"] for event in drawn))


def test_the_simulator_has_the_published_shape():
    world = World.create(0, 9)
    sizes = [((world.lives[:, 0] <= t) & (t < world.lives[:, 1])).sum() for t in range(9 * 288)]
    assert (min(sizes), max(sizes)) == (19, 25)
    assert len(world.arms) == pytest.approx(253, rel=0.1)
    assert 0.03 < world.rates.mean() < 0.04
    largest = draw_users(np.random.default_rng(0), 50_000).max(axis=1)
    assert np.median(largest) == pytest.approx(0.72, abs=0.02)
    assert (largest > 0.99).mean() == pytest.approx(0.1, abs=0.02)
