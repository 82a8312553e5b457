"""A part of a large file, which one task reads."""

from typing import NamedTuple


class Piece(NamedTuple):
    """One of a file's `pieces`. In text it has the bytes from `start` to `end`, from line `line` on."""

    number: int = 0
    pieces: int = 1
    start: int = 0
    end: int = 0
    line: int = 1


WHOLE = Piece()
