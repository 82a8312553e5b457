"""Yahoo's R6A and R6B logs.

    R6A   time arm click |user 2:0.1 3:0.0 4:0.7 5:0.0 6:0.2 1:1.0 |arm 2:0.2 ... |arm ...
    R6B   time arm click |user 1 9 23 |arm |arm ...

The pool is most of a line and seldom changes, so it is first compared, as bytes, with the last one.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bandit_core.base.jit import hot, leaf
from bandit_core.events.block import BLOCK_EVENTS
from bandit_core.logs import reject_reasons
from bandit_core.logs.columns.records import Layout, Parsed, Pools, Records
from bandit_core.logs.limits import MAX_LINE_BYTES, MAX_POOL, MAX_REJECT_TEXT
from bandit_core.logs.storage.text import Text, excerpt
from bandit_core.logs.values import scan
from bandit_core.logs.values.scan import BAR, COLON, DOT, LF, at, skip_blanks
from bandit_core.logs.values.times import NO_TIME

CLUSTERS, BINARY_FEATURES, ARM_FEATURES = 5, 136, 6
_LINE = re.compile(rb"^[ \t]*\d+[ \t]+\S+[ \t]+\S+[ \t]+\|user[ \t]+(\d+:)?", re.MULTILINE)
_USER = np.frombuffer(b"|user", np.uint8)
_FIXED_LAYOUT = np.frombuffer(
    b"0000000000 000000 0 |user 2:0.000000 3:0.000000 4:0.000000 5:0.000000 6:0.000000 1:1.000000 |",
    np.uint8,
)
"""A line of R6A up to its pool, in Yahoo's own layout. A zero stands for any digit."""
_LEEWAY = np.where(_FIXED_LAYOUT == scan.ZERO, 9, 0).astype(np.uint8)
_ENTRIES = 1 << 18
_KEPT_BYTES = 4 * MAX_REJECT_TEXT
_RECORDS, _POOLS = range(2)


def detect(head: bytes) -> str | None:
    """Name the format that most of the first lines are in."""
    found = _LINE.findall(head[:200_000])
    if found:
        return "r6a" if 2 * sum(map(bool, found)) > len(found) else "r6b"
    return None


class _Batch(NamedTuple):
    """Arrays that the parser fills, over as many buffers as it takes."""

    is_r6b: bool
    counts: np.ndarray  # Of records and of pools.
    line: np.ndarray
    reason: np.ndarray
    prefix_text: np.ndarray  # Each line up to its pool, kept in case the record is rejected.
    prefix_starts: np.ndarray
    time: np.ndarray
    reward: np.ndarray
    memberships: np.ndarray  # R6A only.
    flags: np.ndarray  # R6B only.
    arm_text: np.ndarray
    arm_starts: np.ndarray
    pool: np.ndarray
    pool_starts: np.ndarray
    entry_text: np.ndarray
    entry_starts: np.ndarray
    features: np.ndarray
    pool_text: np.ndarray
    pool_text_starts: np.ndarray

    @classmethod
    def empty(cls, is_r6b: bool) -> "_Batch":
        n, entries = BLOCK_EVENTS, _ENTRIES + MAX_POOL + 1
        return cls(
            is_r6b=is_r6b,
            counts=np.array([0, 1]),  # Pool 0 is the empty pool of malformed lines.
            line=np.empty(n, np.int64),
            reason=np.zeros(n, np.uint8),
            prefix_text=np.empty(MAX_LINE_BYTES + _KEPT_BYTES, np.uint8),
            prefix_starts=np.zeros(n + 1, np.int64),
            time=np.zeros(n, np.int64),
            reward=np.zeros(n),
            memberships=np.full((n, 0 if is_r6b else CLUSTERS), np.nan, np.float32),
            flags=np.zeros((n, BINARY_FEATURES if is_r6b else 0), np.uint8),
            arm_text=np.empty(2 * MAX_LINE_BYTES, np.uint8),
            arm_starts=np.zeros(n + 1, np.int64),
            pool=np.zeros(n, np.int32),
            pool_starts=np.zeros(n + 2, np.int64),
            entry_text=np.empty(2 * MAX_LINE_BYTES, np.uint8),
            entry_starts=np.zeros(entries + 1, np.int64),
            features=np.empty((entries, 0 if is_r6b else ARM_FEATURES)),
            pool_text=np.empty(2 * MAX_LINE_BYTES + 1, np.uint8),
            pool_text_starts=np.zeros(n + 2, np.int64),
        )

    def clear(self) -> None:
        """Start again in the same memory, since fresh pages cost as much as the parsing."""
        self.counts[:] = 0, 1
        self.reason[:], self.flags[:], self.memberships[:] = reject_reasons.NONE, 0, np.nan


@hot
def _token_end(data: np.ndarray, i: int) -> int:
    while at(data, i) > scan.SPACE:
        i += 1
    return i


@hot
def _digits(text: np.ndarray, start: int, count: int) -> int:
    """Return the number in the `count` digits from `start`."""
    value = 0
    for i in range(start, start + count):
        value = value * 10 + text[i]
    return value - scan.ZERO * (10**count // 9)


@hot
def _parse_fixed_layout(text: np.ndarray, out: _Batch, n: int) -> bool:
    """Fast path: read `text` by fixed offsets, if it matches `_FIXED_LAYOUT`."""
    if len(text) != len(_FIXED_LAYOUT) or out.is_r6b:
        return False
    wrong = np.uint8(0)
    for i in range(len(_FIXED_LAYOUT)):
        wrong |= np.uint8(text[i] - _FIXED_LAYOUT[i]) > _LEEWAY[i]
    if wrong:
        return False
    out.time[n], out.reward[n] = _digits(text, 0, 10) * 10**6, _digits(text, 18, 1)
    out.arm_starts[n + 1] = scan.append(out.arm_text, out.arm_starts[n], text[11:17])
    for b in range(CLUSTERS):
        whole, millionths = _digits(text, 28 + 11 * b, 1), _digits(text, 30 + 11 * b, 6)
        out.memberships[n, b] = (whole * 10**6 + millionths) / 1e6
    return True


@hot
def _parse_event(data: np.ndarray, i: int, out: _Batch, n: int) -> int:
    """Read a line up to its pool. Returns where that starts, or -1 for a malformed line."""
    if _parse_fixed_layout(data[i : i + len(_FIXED_LAYOUT)], out, n):
        return i + len(_FIXED_LAYOUT) - 1
    end = _token_end(data, i)
    seconds, digits_end = scan.scan_integer(data, i)
    out.time[n] = min(seconds, 10**12) * 10**6 if digits_end == end and seconds >= 0 else NO_TIME
    i = skip_blanks(data, end)
    end = _token_end(data, i)
    out.arm_starts[n + 1] = scan.append(out.arm_text, out.arm_starts[n], data[i:end])
    reward, i, _ = scan.scan_number(data, skip_blanks(data, end), DOT)
    end = _token_end(data, i)
    out.reward[n] = reward if i == end else np.nan
    i = skip_blanks(data, end)
    end = _token_end(data, i)
    if not scan.same(data[i:end], _USER):
        return -1
    i = skip_blanks(data, end)
    while at(data, i) != BAR and at(data, i) != LF:
        index, end = scan.scan_integer(data, i)
        if end == i:
            return -1
        if out.is_r6b:
            if not 1 <= index <= BINARY_FEATURES:
                return -1
            out.flags[n, index - 1] = 1
        elif at(data, end) == COLON:
            value, end, _ = scan.scan_number(data, end + 1, DOT)
            if 2 <= index < 2 + CLUSTERS:
                out.memberships[n, index - 2] = value
        else:
            return -1
        i = skip_blanks(data, end)
        if i == end and at(data, i) != LF:
            return -1
    return i


@leaf
def _parse_pool(text: np.ndarray, out: _Batch) -> int:
    """Add the pool in `text` to the batch. Returns its reject reason, or `NONE`."""
    pools = out.counts[_POOLS]
    entry, i = out.pool_starts[pools], 0
    while at(text, i) != LF:
        if at(text, i) != BAR:
            return reject_reasons.MALFORMED
        if entry - out.pool_starts[pools] == MAX_POOL:
            return reject_reasons.LARGE_POOL
        end = _token_end(text, i)
        size = scan.append(out.entry_text, out.entry_starts[entry], text[i + 1 : end])
        out.entry_starts[entry + 1] = size
        for f in range(out.features.shape[1]):
            out.features[entry, f] = 0.0
        i = skip_blanks(text, end)
        while scan.is_digit(at(text, i)):
            index, end = scan.scan_integer(text, i)
            if at(text, end) != COLON:
                return reject_reasons.MALFORMED
            value, end, _ = scan.scan_number(text, end + 1, DOT)
            if not abs(value) < 1e6:
                return reject_reasons.MALFORMED
            if 1 <= index <= out.features.shape[1]:
                out.features[entry, index - 1] = value
            i = skip_blanks(text, end)
        entry += 1
    out.pool_starts[pools + 1] = entry
    out.counts[_POOLS] += 1
    out.pool_text_starts[pools + 1] = scan.append(out.pool_text, out.pool_text_starts[pools], text)
    return reject_reasons.NONE


@leaf
def _parse(data: np.ndarray, first_line: int, out: _Batch) -> tuple[int, int]:
    """Parse lines until `data` ends or `out` is full. Returns the bytes and the lines used."""
    start, lines = 0, 0
    while start < len(data):
        n, pools = out.counts[_RECORDS], out.counts[_POOLS]
        text_bytes = max(out.arm_starts[n], out.prefix_starts[n], out.pool_text_starts[pools])
        if n == len(out.line) or out.pool_starts[pools] > _ENTRIES or text_bytes > MAX_LINE_BYTES:
            break
        end = skip_blanks(data, start)
        if at(data, end) != LF:
            i = _parse_event(data, end, out, n)
            last = out.pool_text[out.pool_text_starts[pools - 1] : out.pool_text_starts[pools]]
            if i < 0:
                end, out.reason[n] = scan.line_end(data, start), reject_reasons.MALFORMED
            elif len(last) and scan.same(data[i : i + len(last)], last):
                end = i + len(last) - 1
            else:
                end = scan.line_end(data, i)
                out.reason[n] = _parse_pool(data[i : end + 1], out)
            prefix = data[start : end if out.reason[n] else i][:_KEPT_BYTES]
            out.prefix_starts[n + 1] = scan.append(out.prefix_text, out.prefix_starts[n], prefix)
            out.pool[n] = 0 if out.reason[n] else out.counts[_POOLS] - 1
            out.line[n] = first_line + lines
            out.counts[_RECORDS] += 1
        start, lines = end + 1, lines + 1
    return start, lines


def read(text: Text, name: str) -> Parsed:
    """Read a file in the format `name`, r6a or r6b."""
    return Layout(name, {}, []), _batches(text, name == "r6b")


def _batches(text: Text, is_r6b: bool) -> Iterator[Records]:
    batch = _Batch.empty(is_r6b)
    for data in text.buffers():
        used, lines = _parse(data, text.line, batch)
        text.consume(used, lines)
        if used < len(data):
            yield _records(batch)
            batch.clear()
    yield _records(batch)


def _records(batch: _Batch) -> Records:
    """Return a batch's records. All but their `columns` are valid only until it is refilled."""

    def line(row: int) -> str:
        prefix = batch.prefix_text[slice(*batch.prefix_starts[row : row + 2])]
        pool = batch.pool_text[slice(*batch.pool_text_starts[batch.pool[row] :][:2])]
        return excerpt(prefix.tobytes() + pool[:_KEPT_BYTES].tobytes())

    n, pools = batch.counts[_RECORDS], batch.counts[_POOLS]
    entries = batch.pool_starts[pools]
    context = {"numbers": batch.flags} if batch.is_r6b else {"memberships": batch.memberships}
    columns = {"time": batch.time, "reward": batch.reward} | context
    return Records(
        batch.line[:n],
        batch.reason[:n],
        scan.as_strings(batch.arm_text, batch.arm_starts[: n + 1]),
        Pools(
            batch.pool[:n],
            batch.pool_starts[: pools + 1],
            scan.as_strings(batch.entry_text, batch.entry_starts[: entries + 1]),
            batch.features[:entries],
        ),
        {name: column[:n].copy() for name, column in columns.items()},
        lambda rows: [line(row) for row in rows.tolist()],
    )
