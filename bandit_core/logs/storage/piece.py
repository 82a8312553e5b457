"""A part of a large file, which one task reads."""

from typing import NamedTuple


class Piece(NamedTuple):
    """Piece `number` of a file's `pieces`. In text: bytes `start` to `end`, from line `line`."""

    number: int = 0
    pieces: int = 1
    start: int = 0
    end: int = 0
    line: int = 1


WHOLE = Piece()
