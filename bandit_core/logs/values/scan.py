"""Compiled helpers for scanning bytes. None reads outside the slice that it is given."""

import numba
import numpy as np
import pyarrow as pa

from bandit_core.base.jit import hot, inlined, leaf
from bandit_core.base.simd import SHORT, first_of

TAB, LF, CR, SPACE, QUOTE, PLUS, COMMA, MINUS, DOT, ZERO, COLON, BACKSLASH, BAR = (
    b'\t\n\r "+,-.0:\\|'
)
EXACT, ROUNDED, NO_NUMBER = range(3)

_memcmp = numba.types.ExternalFunction("memcmp", numba.intc(numba.uintp, numba.uintp, numba.uintp))
_memcpy = numba.types.ExternalFunction("memcpy", numba.uintp(numba.uintp, numba.uintp, numba.uintp))
_POWERS = 10.0 ** np.arange(23)


@hot
def at(data: np.ndarray, i: int) -> int:
    """Return the byte at `i`, or a line feed outside `data`, at which every scan stops."""
    return data[np.uint64(i)] if np.uint64(i) < np.uint64(len(data)) else np.uint8(LF)  # type: ignore[return-value]


@hot
def same(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare two runs of bytes."""
    if len(first) != len(second):
        return False
    return _memcmp(first.ctypes.data, second.ctypes.data, len(first)) == 0


@hot
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@hot
def is_blank(byte: int) -> bool:
    return byte == SPACE or byte == TAB or byte == CR


@hot
def skip_blanks(data: np.ndarray, i: int) -> int:
    while is_blank(at(data, i)):
        i += 1
    return i


@hot
def find(data: np.ndarray, i: int, first: int, second: int) -> int:
    """Return the next place, from `i` on, of either byte or of a line feed."""
    while 0 <= i <= len(data) - SHORT:
        step = first_of(data.ctypes.data + np.uint64(i), first, second, LF)
        i += step
        if step < SHORT:
            return i
    while at(data, i) != first and at(data, i) != second and at(data, i) != LF:
        i += 1
    return i


@leaf
def line_end(data: np.ndarray, i: int) -> int:
    return find(data, i, LF, LF)


@inlined
def trimmed(data: np.ndarray) -> np.ndarray:
    """Return `data` without leading and trailing blanks."""
    start, end = skip_blanks(data, 0), len(data)
    while end > start and is_blank(data[end - 1]):
        end -= 1
    return data[start:end]


@hot
def append(out: np.ndarray, size: int, data: np.ndarray) -> int:
    """Copy the contiguous `data` to `out[size:]`, as far as it fits, and return the new size."""
    target = out[size : size + len(data)]
    _memcpy(target.ctypes.data, data.ctypes.data, len(target))
    return size + len(target)


@hot
def scan_integer(data: np.ndarray, i: int) -> tuple[int, int]:
    """Read digits from `i` on. Returns their value, or -1 if it is too large, and their end."""
    value = 0
    while is_digit(at(data, i)):
        fits = 0 <= value < 9 * 10**17
        value = value * 10 + (at(data, i) - ZERO) if fits else -1
        i += 1
    return value, i


@hot
def scan_number(data: np.ndarray, i: int, point: int) -> tuple[float, int, int]:
    """Read a decimal number from `i` on. Returns its value, its end, and how good the value is.

    A value is `EXACT`, the nearest double, when its digits and its power of ten each fit a double.
    """
    negative = at(data, i) == MINUS
    i += negative or at(data, i) == PLUS
    digits, count, power, quality = 0, 0, 0, EXACT
    for after_point in range(2):  # The digits before the point, then those after it.
        first = i
        while is_digit(at(data, i)):
            if digits < 10**17:
                digits = digits * 10 + (at(data, i) - ZERO)
            else:
                power += 1
            i += 1
        count += i - first
        if after_point:
            power -= i - first
            break
        if at(data, i) != point:
            break
        i += 1
    if not count:
        return np.nan, i, NO_NUMBER
    if at(data, i) | 32 == ord("e"):
        sign = at(data, i + 1)
        first = i + 1 + (sign == MINUS or sign == PLUS)
        exponent, end = scan_integer(data, first)
        if end > first:
            exponent = exponent if 0 <= exponent < 9999 else 9999
            power, i = power + (-exponent if sign == MINUS else exponent), end
    if digits > 2**53 or abs(power) > 22:
        value, quality = digits * 10.0 ** float(power) if digits else 0.0, ROUNDED
    else:
        value = digits / _POWERS[-power] if power < 0 else digits * _POWERS[power]
    return -value if negative else value, i, quality


@hot
def short_decimal(data: np.ndarray, first: int, last: int) -> float:
    """Parse up to 15 digits and one dot, as a fast path of `scan_number`. All else is NaN."""
    if not 0 < last - first <= 15:
        return np.nan
    digits, dots, wrong, dot = np.uint64(0), 0, False, last - 1
    for i in range(first, last):
        digit = np.uint8(data[np.uint64(i)] - ZERO)
        is_dot = digit == np.uint8(DOT - ZERO + 256)
        wrong |= (digit > 9) & ~is_dot
        digits = digits if is_dot else digits * np.uint64(10) + np.uint64(digit)
        dots, dot = dots + is_dot, i if is_dot else dot
    if wrong or dots > 1 or dots == last - first:
        return np.nan
    return np.int64(digits) / _POWERS[np.uint64(last - 1 - dot)]


@hot
def repeats(data: np.ndarray, starts: np.ndarray, i: int) -> bool:
    """Say whether cell `i` is long, and the same as the one before, which spares parsing it."""
    size = starts[i + 1] - starts[i]
    if size < 12 or not i or size != starts[i] - starts[i - 1]:
        return False
    return same(data[starts[i] : starts[i + 1]], data[starts[i - 1] : starts[i]])


def as_strings(data: np.ndarray, starts: np.ndarray) -> pa.Array:
    """View the strings `data[starts[i]:starts[i + 1]]` as an Arrow array of bytes."""
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(starts) - 1, buffers)


def as_buffers(strings: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Invert `as_strings`, for any array of text. A null is an empty string."""
    strings = strings.cast(pa.large_binary())
    if strings.null_count:
        strings = strings.fill_null(b"")
    _, starts, data = strings.buffers()
    views = (
        np.frombuffer(data or b"", np.uint8),
        np.frombuffer(starts, np.int64, len(strings) + 1, 8 * strings.offset),
    )
    for view in views:
        view.flags.writeable = False  # So that kernels meet one type and compile once.
    return views
