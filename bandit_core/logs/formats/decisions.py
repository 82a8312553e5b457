"""Gathering Vowpal Wabbit's examples, parsed one at a time, into columns."""

import math
import zlib
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import compress, islice, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bandit_core.events.block import NUMBER_OF, starts_of
from bandit_core.logs import reject_reasons
from bandit_core.logs.columns.records import Pools, Records
from bandit_core.logs.storage.text import excerpt
from bandit_core.logs.values.cells import read_codes
from bandit_core.logs.values.times import read_times
from bandit_core.settings import LogSettings

FEATURES = 64
_BATCH, _ARM_FEATURES = 4096, 256

pool_cache = lru_cache(maxsize=256)
"""Pools repeat, and naming their actions is most of the work of reading."""


@dataclass(slots=True)
class Decision:
    """One example. Its reward is minus its cost, and its shared features are hashed into `context`."""

    line: int
    text: bytes
    reason: int = reject_reasons.NONE
    arm: str = ""
    cost: float = np.nan
    probability: float = np.nan
    pool: tuple[str, ...] = ()
    context: "array[float]" = field(default_factory=array("d", [0.0] * FEATURES).__copy__)
    time: str = "0"
    id: str = ""
    kept: float = 1.0  # The chance that the event was written to the log at all.
    actions: Sequence["Action"] = ()  # Of the pool, if the log describes them.

    def add_feature(self, name: str, value: float) -> None:
        self.context[_feature_index(name)] += value


@lru_cache(maxsize=1 << 16)
def _feature_index(feature: str) -> int:
    return zlib.crc32(feature.encode(errors="replace")) % FEATURES


@pool_cache
def pool_of(names: tuple[str, ...]) -> tuple[str, ...]:
    """Make arm ids of the actions' names. Long ones end in a hash, and equal ones are numbered."""
    pool, seen = [], Counter[str]()
    for name in (name.encode(errors="backslashreplace").decode() for name in names):
        short = name if len(name) <= 80 else f"{name[:64]}…{zlib.crc32(name.encode()):08x}"
        seen[short] += 1
        pool.append(short if seen[short] == 1 else f"{short} #{seen[short]}")
    return tuple(pool)


class Action(NamedTuple):
    """An action's description: its tag, its features without values, and its numeric features."""

    tag: str
    words: list[str]
    numbers: dict[str, str]


def names_of(actions: list[Action]) -> list[str]:
    """Name each action by its most stable features that distinguish it from the others.

    In Vowpal Wabbit an action is its features, and its position means nothing. Numeric features
    such as an age change over time. So the name is the first unique one of: the tag; the words and
    numeric ids; those and the other numbers' names; the words and whole numbers; everything.
    """
    tags = [action.tag for action in actions]
    if all(tags) and len(set(tags)) == len(tags):
        return tags

    def candidate_names(action: Action) -> list[str]:
        whole = [
            f"{name}:{value}" for name, value in action.numbers.items() if not float(value) % 1
        ]
        every = [f"{name}:{value}" for name, value in action.numbers.items()]
        ids = [feature for feature in whole if feature.lower().rpartition(":")[0].endswith("id")]
        steps: list[list[str]] = [ids, [*ids, *action.numbers], whole, every]
        return [" ".join([*action.words, *more]) for more in steps]

    candidates = [candidate_names(action) for action in actions]
    uses = [Counter(step) for step in zip(*candidates, strict=True)]
    return [
        next(
            (name for name, used in zip(names, uses, strict=True) if name and used[name] == 1),
            names[-1],
        )
        for names in candidates
    ]


def _fields(batch: list[Decision], starts: np.ndarray) -> dict[str, np.ndarray]:
    """Hash the actions' features into numbers for each entry of the pools."""
    found: defaultdict[int, np.ndarray] = defaultdict(
        lambda: np.full(starts[-1], np.nan, np.float32)
    )
    for decision, start in zip(batch, starts.tolist(), strict=False):
        for entry, action in enumerate(decision.actions[: len(decision.pool)], start):
            for name, value in (dict.fromkeys(action.words, "1") | action.numbers).items():
                column = found[zlib.crc32(name.encode(errors="replace")) % _ARM_FEATURES]
                before = column[entry]
                column[entry] = float(value) + (0 if math.isnan(before) else before)
    return {f"{NUMBER_OF}{place}": column for place, column in found.items()}


def to_records(
    decisions: Iterable[Decision], settings: LogSettings, pooled: bool, joined: bool = False
) -> Iterator[Records]:
    """Batch decisions into `Records`. `joined` logs are those with event ids and drop rates."""
    decisions = iter(decisions)
    while batch := list(islice(decisions, _BATCH)):
        kept = np.array([d.kept for d in batch])
        times = pa.array([d.time.encode(errors="replace") for d in batch])
        columns = {
            "time": read_times(
                times, settings.model_copy(update={"day_first": bool(settings.day_first)})
            ),
            "reward": -np.array([d.cost for d in batch]),
            "propensity": np.array([d.probability for d in batch]),
            "numbers": np.frombuffer(b"".join(d.context for d in batch)).reshape(-1, FEATURES),
        }
        if joined:
            columns |= {
                "weight": 1 / kept,
                "id": read_codes(pa.array([d.id.encode(errors="replace") for d in batch])),
            }
        changes = [True, *(a.pool != b.pool or a.actions != b.actions for a, b in pairwise(batch))]
        firsts = list(compress(batch, changes))
        members = pa.array([arm for d in firsts for arm in d.pool], pa.string())
        starts = starts_of(np.array([len(d.pool) for d in firsts]))
        described = any(d.actions for d in firsts)
        fields = _fields(firsts, starts) if settings.arm_fields or not described else None
        pools = Pools(np.cumsum(changes) - 1, starts, members, fields=fields)
        yield Records(
            np.array([d.line for d in batch]),
            np.array([d.reason for d in batch], np.uint8),
            pa.array([d.arm for d in batch]),
            pools if pooled else None,
            columns,
            lambda rows, batch=batch: [excerpt(batch[row].text) for row in rows],  # type: ignore[misc]
            warning_stats={
                "actions": {"rows": len(batch), "distinct": len({d.arm for d in batch})}
            },
        )
