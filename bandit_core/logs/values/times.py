"""Times from the cells of a table: typed, as epoch numbers, or as people spell them.

Arrow's cast is faster but takes ISO 8601 only, and fails a whole column at one bad cell. Polars and
pandas are slower, and reject spellings that are read here (benchmarks/parsers.py).
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bandit_core.base.jit import leaf
from bandit_core.logs.values import scan
from bandit_core.logs.values.scan import COLON, COMMA, DOT, MINUS, PLUS, at, is_digit, scan_integer
from bandit_core.logs.values.typed import CellError, as_text, is_text
from bandit_core.settings import LogSettings

NO_TIME = np.iinfo(np.int64).min
ABSOLUTE, LOCAL, AMBIGUOUS = range(3)
_OUT_OF_RANGE = 2**61
_MONTHS = np.frombuffer(b"janfebmaraprmayjunjulaugsepoctnovdec", np.uint8)
_WEEKDAYS = np.frombuffer(b"montuewedthufrisatsun", np.uint8)
_UTC = np.frombuffer(b"utcgmt", np.uint8)
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@leaf
def _from_integer(value: int) -> int:
    """Convert an epoch time to microseconds. Its size tells its unit, from 1973 to 5138."""
    if value < 10**11:
        return max(value, -1) * 10**6
    if value < 10**14:
        return value * 1000
    return value if value < 10**17 else value // 1000


@leaf
def _from_real(value: float) -> int:
    """Convert an epoch time with a fraction to microseconds."""
    if not 0 <= value < 9e18:
        return NO_TIME if np.isnan(value) else _OUT_OF_RANGE
    if value >= 1e14:
        return _from_integer(int(value))
    return round(value * (1e6 if value < 1e11 else 1e3))


@leaf
def _from_integers(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        out[i] = _from_integer(values[i])


@leaf
def _from_reals(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        out[i] = _from_real(values[i])


@leaf
def _word(cell: np.ndarray, i: int, words: np.ndarray) -> tuple[int, int]:
    """Match the letters at `i` by their first three. Returns the word's number, or 0, and its end."""
    end = i
    while ord("a") <= at(cell, end) | 32 <= ord("z"):
        end += 1
    if end - i < 3:
        return 0, i
    for number in range(len(words) // 3):
        matches = True
        for k in range(3):
            matches &= at(cell, i + k) | 32 == words[3 * number + k]
        if matches:
            return number + 1, end
    return 0, i


@leaf
def _skip_punctuation(cell: np.ndarray, i: int) -> int:
    while at(cell, i) == scan.SPACE or COMMA <= at(cell, i) <= ord("/"):
        i += 1
    return i


@leaf
def _date(cell: np.ndarray, day_first: int) -> tuple[int, int, bool]:
    """Return the days since 1970, the date's end or 0 if it is none, and whether it is ambiguous."""
    i = _skip_punctuation(cell, _word(cell, 0, _WEEKDAYS)[1])
    named_first, end = _word(cell, i, _MONTHS)
    a, end = (named_first, end) if named_first else scan_integer(cell, i)
    year_first, dotted = not named_first and end - i == 4, at(cell, end) == DOT
    i = _skip_punctuation(cell, end)
    named_second, end = _word(cell, i, _MONTHS)
    b, end = (named_second, end) if named_second else scan_integer(cell, i)
    i = _skip_punctuation(cell, end)
    c, end = scan_integer(cell, i)
    ambiguous = False
    if year_first:
        year, month, day = a, b, c
    else:
        year = c + 2000 if end - i == 2 else c if end - i == 4 else 0
        ambiguous = not (named_first or named_second or dotted) and day_first < 0
        day_leads = day_first > 0 if day_first >= 0 else dotted or a > 12
        month, day = (b, a) if named_second or (day_leads and not named_first) else (a, b)
        ambiguous &= a != b and max(a, b) <= 12
    if not (year and 1 <= month <= 12):
        return 0, 0, False
    leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (leap and month == 2):
        return 0, 0, False
    past = year - 1
    days = past * 365 + past // 4 - past // 100 + past // 400 - 719_162
    return days + _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1, end, ambiguous


@leaf
def _clock(cell: np.ndarray, i: int) -> tuple[int, int]:
    """Return the microseconds since midnight, or -1, and the end of the time of day."""
    hour, i = scan_integer(cell, i)
    if at(cell, i) != COLON or not is_digit(at(cell, i + 1)):
        return -1, i
    minute, i = scan_integer(cell, i + 1)
    second, micros = 0, 0
    if at(cell, i) == COLON:
        second, i = scan_integer(cell, i + 1)
        if at(cell, i) == DOT or at(cell, i) == COMMA:
            place, i = 100_000, i + 1
            while is_digit(at(cell, i)):
                micros, place, i = micros + (at(cell, i) - scan.ZERO) * place, place // 10, i + 1
    i = scan.skip_blanks(cell, i)
    if at(cell, i) == 0xE2 and at(cell, i + 1) == 0x80 and at(cell, i + 2) == 0xAF:
        i += 3  # The narrow space that recent locales put before AM and PM.
    half = at(cell, i) | 32
    if (half == ord("a") or half == ord("p")) and at(cell, i + 1) | 32 == ord("m") and hour <= 12:
        hour, i = hour % 12, scan.skip_blanks(cell, i + 2)
        if half == ord("p"):
            hour += 12
    if not (0 <= hour < 24 and 0 <= minute < 60 and 0 <= second <= 60):
        return -1, i
    return ((hour * 60 + minute) * 60 + second) * 10**6 + micros, i


@leaf
def _zone(cell: np.ndarray, i: int) -> tuple[int, int]:
    """Return the offset from UTC in minutes, and the zone's end."""
    i = i + 1 if at(cell, i) | 32 == ord("z") else _word(cell, i, _UTC)[1]
    sign = at(cell, i)
    if sign != PLUS and sign != MINUS:
        return 0, i
    hours, end = scan_integer(cell, i + 1)
    minutes = 0
    if end - i == 5:
        hours, minutes = hours // 100, hours % 100
    elif at(cell, end) == COLON:
        minutes, end = scan_integer(cell, end + 1)
    if end == i + 1 or not (0 <= hours <= 14 and 0 <= minutes < 60):
        return 0, -1
    return (hours * 60 + minutes) * (1 if sign == PLUS else -1), end


@leaf
def _parse_one(cell: np.ndarray, day_first: int) -> tuple[int, int]:
    """Return a cell's time and kind. `day_first` is 1, 0, or -1 if it is not set."""
    whole, end = scan_integer(cell, 0)
    if end and end == len(cell):
        return _from_integer(whole) if whole >= 0 else _OUT_OF_RANGE, ABSOLUTE
    value, end, _ = scan.scan_number(cell, 0, COMMA if at(cell, end) == COMMA else DOT)
    if end == len(cell):
        return _from_real(value), ABSOLUTE
    days, i, ambiguous = _date(cell, day_first)
    if not i:
        return NO_TIME, ABSOLUTE
    micros, minutes, end = 0, 0, i
    if i < len(cell):
        micros, i = _clock(
            cell, i + 1 if at(cell, i) | 32 == ord("t") else _skip_punctuation(cell, i)
        )
        minutes, end = _zone(cell, i)
    if micros < 0 or end != len(cell):
        return NO_TIME, ABSOLUTE
    kind = AMBIGUOUS if ambiguous else LOCAL if end == i else ABSOLUTE
    return (days * 1440 - minutes) * 60_000_000 + micros, kind


@leaf
def _parse(
    data: np.ndarray, starts: np.ndarray, day_first: int, out: np.ndarray, kinds: np.ndarray
) -> None:
    for i in range(len(out)):
        if scan.repeats(data, starts, i):
            out[i], kinds[i] = out[i - 1], kinds[i - 1]
        else:
            out[i], kinds[i] = _parse_one(scan.trimmed(data[starts[i] : starts[i + 1]]), day_first)


def read_times(cells: pa.Array, settings: LogSettings) -> np.ndarray:
    """Return microseconds since the epoch, or `NO_TIME`."""
    kind, out = cells.type, np.empty(len(cells), np.int64)
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        zone = getattr(kind, "tz", None)
        micros = cells.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64())
        out[:] = micros.fill_null(NO_TIME).to_numpy()
        return _to_utc(out, (out != NO_TIME) & (zone is None), settings.timezone)
    if pa.types.is_integer(kind) and not cells.null_count:
        _from_integers(cells.to_numpy().astype(np.int64), out)
        return out
    if pa.types.is_floating(kind):
        _from_reals(cells.to_numpy(zero_copy_only=False).astype(np.float64), out)
        return out
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        cells = as_text(cells)
    elif not is_text(kind):
        raise CellError(None, f"holds {kind}, not times.")
    kinds = np.empty(len(cells), np.uint8)
    day_first = -1 if settings.day_first is None else int(settings.day_first)
    _parse(*scan.as_buffers(cells), day_first, out, kinds)
    if (doubtful := kinds == AMBIGUOUS).any():
        advice = "Set day_first = true or day_first = false under [log]."
        raise CellError(int(doubtful.argmax()), f"may start with the day or the month. {advice}")
    return _to_utc(out, kinds == LOCAL, settings.timezone)


def _to_utc(times: np.ndarray, local: np.ndarray, zone: str) -> np.ndarray:
    """Convert the times that `local` marks from the time zone `zone` to UTC, in place."""
    if zone != "UTC" and local.any():
        naive = pa.array(times[local], pa.timestamp("us"))
        placed = pc.assume_timezone(naive, zone, ambiguous="earliest", nonexistent="latest")
        times[local] = placed.cast(pa.int64()).to_numpy()
    return times
