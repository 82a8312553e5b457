"""Reading a table in memory: pandas, Polars, or anything with Arrow's stream interface."""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import pyarrow as pa

from bandit_core.base.errors import InputError
from bandit_core.logs.columns.records import Parsed
from bandit_core.logs.columns.table_reader import TableReader
from bandit_core.logs.formats import columnar
from bandit_core.settings import LogSettings


class ArrowStream(NamedTuple):
    """A table in memory, as a stream of Arrow batches."""

    batches: pa.RecordBatchReader

    @classmethod
    def of(cls, table: Any) -> Self:
        pandas = sys.modules.get("pandas")
        if pandas and isinstance(table, pandas.DataFrame):
            table = _from_pandas(table)
        elif not hasattr(table, "__arrow_c_stream__"):
            raise InputError(
                "A log is a path, or a table of pandas, Polars or Arrow, "
                f"and not a {type(table).__name__}."
            )
        try:
            return cls(pa.RecordBatchReader.from_stream(table))
        except pa.ArrowException as error:
            raise InputError(
                f"The {type(table).__name__} is no table of columns: {error}"
            ) from None

    def parse(self, settings: LogSettings) -> Parsed:
        reader = TableReader(columnar.names_in(self.batches.schema), settings, {})
        return reader.layout("arrow"), columnar.records([columnar.Part(self._read, 0)], reader, 0)

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        try:
            for batch in self.batches:
                yield from (
                    columnar.flat(pa.Table.from_batches([batch])).select(columns).to_batches()
                )
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"its stream failed: {error}") from error


def _from_pandas(frame: Any) -> pa.Table:
    """Convert a DataFrame to Arrow. A named index becomes a column, and mixed types text."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame

    def cells(column: Any) -> pa.Array:
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            return pa.array(column.astype(object).map(str, "ignore"), pa.string(), from_pandas=True)

    return pa.table([cells(column) for _, column in frame.items()], list(map(str, frame.columns)))
