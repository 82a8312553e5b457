"""Column types for the output tables, and a helper that declares a documented column."""

import pyarrow as pa

TIME = pa.timestamp("us", tz="UTC")
TEXT, COUNT, REAL = pa.string(), pa.int64(), pa.float64()


def column(name: str, kind: pa.DataType, comment: str) -> pa.Field:
    """Return an Arrow field whose `comment` becomes the column's comment in Delta."""
    return pa.field(name, kind, metadata={"comment": comment})
