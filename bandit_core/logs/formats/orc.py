"""Reading ORC files, a whole stripe at a time."""

import os
import re
from functools import partial
from typing import BinaryIO

import pyarrow as pa

from bandit_core.logs.columns.records import Parsed
from bandit_core.logs.columns.table_reader import TableReader
from bandit_core.logs.formats import columnar
from bandit_core.settings import LogSettings


def detect(file: BinaryIO) -> bool:
    """Say whether a file is ORC. A CSV header may start with ORC too, but has no control bytes."""
    if not (start := file.read(200)).startswith(b"ORC"):
        return False
    file.seek(-min(len(start), 20), os.SEEK_END)
    return bool(re.search(rb"[\0-\x08]", start + file.read()))


def read(file: BinaryIO, settings: LogSettings, constants: dict[str, str]) -> Parsed:
    from pyarrow.orc import ORCFile  # Not every build of Arrow has it.

    try:
        opened = ORCFile(file)
    except Exception as error:
        return columnar.all_lost("orc", file, error)
    reader = TableReader(columnar.names_in(opened.schema), settings, constants)

    def stripe(number: int, columns: list[str]) -> list[pa.RecordBatch]:
        top_level = [
            name
            for name in opened.schema.names
            if any(f"{column}.".startswith(f"{name}.") for column in columns)
        ]
        table = columnar.flat(pa.Table.from_batches([opened.read_stripe(number, top_level)]))
        return table.select(columns).to_batches()

    parts = [columnar.Part(partial(stripe, number), None) for number in range(opened.nstripes)]
    return reader.layout("orc"), columnar.records(parts, reader, opened.nrows)
