"""Reading a block's context and optional columns back by name, with the texts of categories."""

from typing import NamedTuple

import numpy as np

from bandit_core.events.block import CODE_OF, LABEL_OF, NUMBER_OF, VALUE_OF, Block, column_of
from bandit_core.events.texts import used_by
from bandit_core.logs.columns.mapping import name_key
from bandit_core.settings import LogSettings

POLICY_ID = LABEL_OF + "policy id"  # No `name_key` has a space, so no segment has this name.


class Column(NamedTuple):
    """A column of a block. An event has a number, or a category's code, or NaN and 0 for a gap.

    `texts` lacks the codes of ids, and those that only blocks before format 3 had.
    """

    numbers: np.ndarray
    codes: np.ndarray
    texts: dict[int, str]


def metric_name(column: str) -> str:
    """Return the name in a block of one of `metric_columns`."""
    return VALUE_OF + name_key(column)


def segment_name(column: str) -> str:
    """Return the name in a block of one of `segment_columns`."""
    return LABEL_OF + name_key(column)


def optional_column(block: Block, name: str) -> Column:
    """Return a metric, a segment or `POLICY_ID`. It is all gaps if the block lacks it."""
    values = column_of(block.columns, name, len(block))
    if name.startswith(VALUE_OF):
        return _column(block, values, None)
    return _column(block, None, values)


def filled_columns(block: Block, settings: LogSettings) -> list[str]:
    """Return those of `settings.optional_columns` for which some event has a value."""
    found = []
    for column in settings.metric_columns or ():
        if not np.isnan(block.columns.get(metric_name(column), np.nan)).all():
            found.append(column)
    labels = {segment_name(column): column for column in settings.segment_columns or ()}
    if settings.policy_id:
        labels[POLICY_ID] = settings.policy_id
    return found + [column for name, column in labels.items() if np.any(block.columns.get(name, 0))]


def context_columns(block: Block) -> dict[str, Column]:
    """Return the raw context in which any event has a value, by the log's own names.

    A field of an object is `user.age`, and an item of a list `scores.0`. Where the block has no
    names, as in Vowpal Wabbit's formats, the columns are `numbers.0`, `categories.0` and so on.
    """
    if "numbers" not in block.columns:
        return {}
    numbers: dict[str, np.ndarray] = {}
    codes: dict[str, np.ndarray] = {}
    by_place = iter(block.columns["numbers"].T)
    for place, (name, width) in enumerate(block.context):
        codes[name] = block.columns["categories"][:, place]
        for item in range(width):
            numbers[name if width == 1 else f"{name}.{item}"] = next(by_place)
    for prefix, stored, found in ((NUMBER_OF, "numbers", numbers), (CODE_OF, "categories", codes)):
        if not block.context and stored in block.columns:
            found |= {f"{stored}.{i}": values for i, values in enumerate(block.columns[stored].T)}
        for name, values in block.columns.items():
            if name.startswith(prefix):
                found[_as_spelled(name.removeprefix(prefix), block)] = values
    numbers = {name: values for name, values in numbers.items() if not np.isnan(values).all()}
    codes = {name: values for name, values in codes.items() if values.any()}
    return {n: _column(block, numbers.get(n), codes.get(n)) for n in sorted(numbers | codes)}


def _as_spelled(path: str, block: Block) -> str:
    """Give the path of an object's field its column's own name, in place of the `name_key`."""
    for name, _ in block.context:
        key = name_key(name)
        if path.startswith((f"{key}.", f"{key}=")):
            return name + path.removeprefix(key)
    return path


def _column(block: Block, numbers: np.ndarray | None, codes: np.ndarray | None) -> Column:
    """Complete a column with gaps and with its texts."""
    if numbers is None:
        numbers = np.full(len(block), np.nan, np.float32)
    if codes is None:
        return Column(numbers, np.zeros(len(block), np.uint64), {})
    return Column(numbers, codes, used_by([codes], block.texts).as_dict())
