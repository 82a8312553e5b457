"""The variables by which events are tallied, as whole numbers, and their bins in words.

Each was settled before the logger drew its arm, so the propensities must hold within any bin.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bandit_core.balance.tally import MISSING, Tally
from bandit_core.base.jit import kernel
from bandit_core.events.block import CODE_OF, NUMBER_OF, Block, runs_in
from bandit_core.events.order import moment

WHOLE, PERIOD, HOUR, CLUSTER, LIKELIER = "whole", "period", "hour", "cluster", "likelier"
CATEGORY, NUMBER, MAGNITUDE, PICKS = "category", "number", "magnitude", "picks"
"""The kinds of variable. A column of numbers is binned twice: evenly, and on a logarithmic scale."""

MOST_BINS = {PERIOD: 64, CATEGORY: 256}
USUAL_BINS = 32
MOST_COLUMNS = 40

_HOUR = 3_600_000_000
_NUMBER_UNIT = 2.0**24
_CLEAR_MEMBERSHIP = 0.75
_CLEARLY_LIKELIER = 0.5131  # No round number, so that rounding leaves p and 1 − p on the same side.


class Variable(NamedTuple):
    """What events are binned by. `column` is a place or a field, whatever the log calls it."""

    kind: str
    column: str = ""

    @property
    def is_context(self) -> bool:
        return self.kind in (CATEGORY, NUMBER, MAGNITUDE)


def variables_of(block: Block) -> Iterator[tuple[Variable, str, np.ndarray]]:
    """Yield each variable with its name in the log and its value for each event.

    Those of time have one value for each run of events with the same time.
    """
    columns, times = block.columns, runs_in(block.time)
    yield Variable(PERIOD), "", times
    yield Variable(HOUR), "", times // _HOUR % 24
    if "memberships" in columns:
        yield Variable(CLUSTER), "", _clusters(columns["memberships"])
    if "propensity" in columns and (block.pool_sizes() == 2).any():
        yield Variable(LIKELIER), "", _likelier_of_two(block)
    context = _context(block)
    for column in sorted({column for column, _, _ in context})[:MOST_COLUMNS]:
        for name, values in (rest for own, *rest in context if own == column):
            if values.dtype == np.uint64:
                codes = np.where(values == 0, MISSING, values.view(np.int64))
                yield Variable(CATEGORY, column), name, codes
            else:
                evenly, by_magnitude = _as_whole_numbers(np.ascontiguousarray(values, np.float32))
                yield Variable(NUMBER, column), name, evenly
                yield Variable(MAGNITUDE, column), name, by_magnitude


def _context(block: Block) -> list:
    """List the raw context that has values: each column's place, its name, and those values."""
    names = {
        "categories": [name for name, _ in block.context],
        "numbers": [
            name if width == 1 else f"{name}.{item}"
            for name, width in block.context
            for item in range(width)
        ],
    }
    found = []
    for stored, known in names.items():
        for place, values in enumerate(block.columns[stored].T if stored in block.columns else ()):
            found.append((f"{stored}.{place:04}", known[place] if known else "", values))
    for stored, values in block.columns.items():
        if stored.startswith((NUMBER_OF, CODE_OF)):
            found.append((stored, stored.removeprefix(NUMBER_OF).removeprefix(CODE_OF), values))
    return [
        (column, name, values)
        for column, name, values in found
        if (values.any() if values.dtype == np.uint64 else not np.isnan(values).all())
    ]


@kernel
def _clusters(memberships: np.ndarray) -> np.ndarray:
    """Return twice the place of each event's largest membership, plus 1 if it is a clear one."""
    found = np.empty(len(memberships), np.int64)
    for i in range(len(memberships)):
        place, largest, total = 0, memberships[i, 0], memberships[i, 0]
        for b in range(1, memberships.shape[1]):
            place = b if memberships[i, b] > largest else place
            largest, total = max(largest, memberships[i, b]), total + memberships[i, b]
        found[i] = 2 * place + (largest > _CLEAR_MEMBERSHIP * total)
    return found


def _likelier_of_two(block: Block) -> np.ndarray:
    """Return the place of the likelier arm in a pool of two, where one propensity gives both."""
    columns = block.columns
    chance, arm = columns["propensity"] * columns.get("weight", 1.0), columns["arm"]
    is_clear = np.maximum(chance, 1 - chance) > _CLEARLY_LIKELIER
    is_pair = (block.pool_sizes() == 2)[columns["pool"]]
    return np.where(is_clear & is_pair, np.where(chance > 0.5, arm, 1 - arm).astype(int), MISSING)


@kernel
def _as_whole_numbers(numbers: np.ndarray) -> np.ndarray:
    """Return numbers in fixed point, and as their bits, which grow with the logarithm."""
    found, bits = np.full((2, len(numbers)), MISSING), numbers.view(np.int32)
    for i in range(len(numbers)):
        if not np.isnan(numbers[i]):
            found[0, i] = np.floor(min(max(numbers[i] * _NUMBER_UNIT, -(2.0**62)), 2.0**62))
            found[1, i] = bits[i] if bits[i] >= 0 else -(bits[i] & 0x7FFFFFFF)
    return found


def _number(kind: str, value: int) -> str:
    """Undo `_as_whole_numbers`."""
    if kind == NUMBER:
        return f"{value / _NUMBER_UNIT:.6g}"
    return f"{np.sign(value) * np.int32(abs(value)).view(np.float32):.6g}"


def in_words(variable: Variable, tally: Tally, first: int, last: int) -> str:
    """Describe the events of the bins `first` to `last`. The bin after all others is the gaps'."""
    kind, name = variable.kind, f"`{tally.name or variable.column}`"
    if kind == WHOLE:
        return "over the whole log"
    if first == len(tally.low):
        return f"where {name} has no value"
    low, high = int(tally.low[first]), int(tally.high[last])
    if kind == PERIOD:
        return f"from {moment(low):%F %R} to {moment(high):%F %R} UTC"
    if kind == HOUR:
        return f"between {low:02}:00 and {high:02}:59 UTC"
    if kind == LIKELIER:
        return f"where the log makes the {('first', 'second')[low]} of two arms the likelier"
    if kind == CLUSTER:
        places = f"{low // 2 + 1}" + (f" to {high // 2 + 1}" if high // 2 > low // 2 else "")
        return f"among events whose largest membership is number {places}"
    if kind == CATEGORY:
        if (text := tally.texts.get(str(low))) is None:
            return f"for some value of {name}"
        if low == high:
            return f"where {name} is {text!r}"
        return f"for a group of values of {name} that includes {text!r}"
    if low == high:
        return f"where {name} is {_number(kind, low)}"
    return f"where {name} is from {_number(kind, low)} to {_number(kind, high)}"
