"""How often unrelated sources are taken for the same, and related ones for different."""

import numpy as np
import pytest

from bandit_core.logs.reconciliation.evidence import Relation, relation_of
from bandit_core.logs.reconciliation.fingerprints import PARTS, Fingerprints, paired

SECOND = 10**6


def server(rng, count, ticks, arms=3, lean=0.0, drift=False, users=0):
    """Simulate a server's rows. With `drift` the arms on offer change from tick to tick."""
    tick = np.sort(rng.integers(0, ticks, count)) if ticks else np.arange(count)
    arm = np.where(rng.random(count) < lean, 0, rng.integers(0, arms, count))
    parts = dict.fromkeys(PARTS, np.zeros(count))
    parts |= {"time": (1 + tick) * SECOND, "arm": 1 + arm + (tick if drift else 0)}
    parts["reward"] = 1 + (rng.random(count) < 0.05)
    if users:
        parts["user"] = rng.integers(1, users, count)
    return Fingerprints({name: values.astype(np.uint64) for name, values in parts.items()})


WORLDS = {
    "sparse seconds": {"ticks": 86_400},
    "busy seconds": {"ticks": 200},
    "one grid of times": {"ticks": 0},
    "one grid and a favourite arm": {"ticks": 0, "lean": 0.9},
    "hours": {"ticks": 24, "arms": 12},
    "hours and changing arms": {"ticks": 24, "drift": True},
    "one day": {"ticks": 1},
    "one day and many arms": {"ticks": 1, "arms": 80},
    "one day and regular users": {"ticks": 1, "users": 50},
}


@pytest.mark.parametrize("world", WORLDS)
def test_unrelated_servers_are_not_taken_for_one(world):
    rng = np.random.default_rng(0)
    for trial in range(60):
        sizes = rng.choice([300, 1000, 3000], 2)
        first, second = (server(rng, size, **WORLDS[world]) for size in sizes)
        assert relation_of(first, second, gone=bool(trial % 2))[0] is not Relation.SAME


@pytest.mark.parametrize("world", WORLDS)
def test_a_backfill_is_never_taken_for_another_server(world):
    rng, found = np.random.default_rng(1), set()
    for _ in range(30):
        old = server(rng, 2000, **WORLDS[world])
        new = old.take(rng.random(old.count) < 0.95)
        new["reward"] = np.where(rng.random(new.count) < 0.1, np.uint64(3), new["reward"])
        found.add(relation_of(old, new, gone=True)[0])
    assert Relation.DIFFERENT not in found
    if world not in ("one day", "hours and changing arms"):  # There it may have to ask.
        assert found == {Relation.SAME}


def test_equal_keys_are_paired_one_to_one():
    own, other = paired(np.array([5, 7, 5, 5, 9]), np.array([5, 8, 9, 5, 9]))
    assert sorted(zip(own.tolist(), other.tolist(), strict=True)) == [(0, 0), (2, 3), (4, 2)]
