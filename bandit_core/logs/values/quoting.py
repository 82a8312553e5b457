"""Unquoting strings that have JSON's escapes."""

import numpy as np

from bandit_core.base.jit import leaf
from bandit_core.logs.values.scan import BACKSLASH, at, is_digit

_LETTERS = np.frombuffer(b"bfnrt", np.uint8)
_CONTROLS = np.frombuffer(b"\b\f\n\r\t", np.uint8)


@leaf
def _code_unit(data: np.ndarray, i: int) -> int:
    """Read an escape of the form \\uXXXX at `i`, or return -1."""
    if at(data, i) != BACKSLASH or at(data, i + 1) != ord("u"):
        return -1
    value = 0
    for place in range(i + 2, i + 6):
        byte = at(data, place)
        if not is_digit(byte) and not ord("a") <= byte | 32 <= ord("f"):
            return -1
        value = 16 * value + (byte & 15) + (0 if is_digit(byte) else 9)
    return value


@leaf
def _put(out: np.ndarray, size: int, byte: int) -> int:
    """Append a byte to `out` if it fits, and return the new size."""
    if size < len(out):
        out[size] = byte
    return min(size + 1, len(out))


@leaf
def unquote(data: np.ndarray, i: int, out: np.ndarray, size: int) -> tuple[int, int]:
    """Append the string whose opening quote is at `i` to `out[size:]`, in UTF-8.

    Returns the place after its closing quote, and the new size.
    """
    quote, i = data[i], i + 1
    while i < len(data) and data[i] != quote:
        if data[i] != BACKSLASH:
            size, i = _put(out, size, data[i]), i + 1
            continue
        code = _code_unit(data, i)
        if code < 0:
            byte = at(data, i + 1)
            for k in range(len(_LETTERS)):
                byte = _CONTROLS[k] if byte == _LETTERS[k] else byte
            size, i = _put(out, size, byte), i + 2
            continue
        i += 6
        if 0xD800 <= code < 0xDC00 and 0xDC00 <= _code_unit(data, i) < 0xE000:
            code, i = 0x10000 + ((code & 0x3FF) << 10) + (_code_unit(data, i) & 0x3FF), i + 6
        extra = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
        lead = (0xFF80 >> extra) & 0xFF if extra else 0
        size = _put(out, size, lead | code >> 6 * extra)
        for k in range(extra - 1, -1, -1):
            size = _put(out, size, 0x80 | (code >> 6 * k) & 0x3F)
    return min(i + 1, len(data)), size
