"""All that the pipeline asks of an engine: run tasks, reach files, read and commit tables."""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TypeAlias

import deltalake
import pyarrow as pa

from bandit_core.events.store import BlobStore
from bandit_core.logs.sources.delta_table import deltalake_reaches
from bandit_core.logs.storage.files import Files
from bandit_core.logs.storage.object_stores import PYTHON_FILES
from bandit_core.logs.storage.piece import WHOLE, Piece
from bandit_core.logs.storage.walk import LogFile

if TYPE_CHECKING:
    from bandit_core.logs.sources.messages import Messages

EVERYTHING = "true"
SMALL_FILE_BYTES = 32 << 20
"""Tidying merges files under this size and no others, so it never rewrites the whole history."""

Batches = Iterator[pa.RecordBatch]


def one_of(column: str, values: Iterable[str]) -> str:
    """Return SQL for `column IN values`. Hexadecimal literals need no escaping, in any dialect."""
    literals = ", ".join(f"CAST(X'{value.encode().hex()}' AS STRING)" for value in values)
    return f"{column} IN ({literals})" if literals else "false"


Content: TypeAlias = "BinaryIO | Messages | None"
Unload: TypeAlias = Callable[[Batches], Iterator[tuple[str, Content]]]


class Carried(NamedTuple):
    """The content of some sources, in an engine's own `frame`. In a task, `unload` yields each."""

    frame: Any
    unload: Unload


Share: TypeAlias = list[tuple[LogFile, Piece]]


class FromFiles(NamedTuple):
    """Rows that tasks make of files. `read` gets a name, the content if it cannot open that, and
    which piece to read. A file has `pieces` only if tasks can open it.
    """

    files: list[LogFile]
    read: Callable[[str, Content, Piece], Batches]
    carried: Carried | None = None
    pieces: Mapping[str, list[Piece]] = {}

    def shares(self, cores: int) -> list[Share]:
        """Give large files and pieces a task each, largest first, and let small ones share."""
        units = [(f, piece) for f in self.files for piece in self.pieces.get(f.name, [WHOLE])]
        wanted = -(-sum(file.size for file in self.files) // SMALL_FILE_BYTES)
        count = min(len(units), max(cores, wanted))
        units.sort(key=lambda unit: -unit[0].size / unit[1].pieces)
        return [units[task::count] for task in range(count)]

    def open(self, share: Share) -> Batches:
        """Read files directly. An empty one need not exist."""
        for file, piece in share:
            content = PYTHON_FILES.open(file.name) if file.size else io.BytesIO()
            yield from self.read(file.name, content, piece)


class FromTable(NamedTuple):
    """Rows that `convert` makes of some of another table's, a batch at a time."""

    table: "Table"
    columns: list[str]
    where: str
    convert: Callable[[Batches], Batches]


Rows: TypeAlias = pa.Table | FromFiles | FromTable


class Handout(NamedTuple):
    """Tasks that take the `data` of some rows, and a shelf.

    A row of `wanted` has a `task`'s number, a `place` in that task's order, and a row's key.
    """

    tasks: Sequence[Callable[[Iterator[bytes], BlobStore], Any]]
    wanted: pa.Table
    where: str
    blob_store: str | None  # The folder of the parcels, if any task may leave one.
    blobs: list[list[str]]  # Those that each task needs.


def no_lease() -> None:
    """A folder under the kernel's lock cannot be taken from its run."""


class TableSpec(NamedTuple):
    place: str
    schema: pa.Schema
    history: str = "7 days"  # How long the files of former versions outlive them.
    large_rows: bool = False  # Whether each is packed already, and must be readable alone.
    check_lease: Callable[[], None] = no_lease  # Fails if this run may no longer write.


class Table(ABC):
    """One Delta table. Conditions are in the SQL that Spark and deltalake both understand."""

    def __init__(self, spec: TableSpec, files: Files) -> None:
        self.spec, self.place, self.schema, self._files = spec, spec.place, spec.schema, files

    @property
    def is_mounted(self) -> bool:
        return self._files.mounts(self.place) and deltalake_reaches(self.place)

    def exists(self) -> bool:
        # The first commit's file goes once a checkpoint has replaced it.
        marks = ("00000000000000000000.json", "_last_checkpoint")
        return any(self._files.exists(f"{self.place}/_delta_log/{mark}") for mark in marks)

    def opened(self) -> deltalake.DeltaTable | None:
        """Open the table in this process, if its files can be read as they are.

        They cannot after someone has added deletion vectors, say.
        """
        if not self.is_mounted:
            return None
        table = deltalake.DeltaTable(self.place)
        return table if table.protocol().min_reader_version == 1 else None

    def rows(self, columns: list[str] | None = None, where: str = EVERYTHING) -> pa.Table:
        """Bring rows to the driver. A table that does not exist has none."""
        schema = pa.schema(map(self.schema.field, columns or self.schema.names))
        if not self.exists():
            return schema.empty_table()
        found = self._select(schema.names, where)
        for field in (field for field in schema if field.name not in found.column_names):
            found = found.append_column(field, pa.nulls(len(found), field.type))
        return found.select(schema.names).cast(schema)

    @abstractmethod
    def _select(self, columns: list[str], where: str) -> pa.Table:
        """Read those of `columns` that the table has. An earlier release wrote fewer."""

    @abstractmethod
    def write(self, rows: Rows, replacing: str | None = None) -> None:
        """Add `rows`, and delete the former rows for which `replacing` holds.

        To replace `EVERYTHING` also brings the columns up to date. A write is one commit, except
        that many rows from the driver may take several.
        """

    @abstractmethod
    def overwrite(self, rows: pa.Table, keeping: str | None) -> None:
        """Leave `rows`, and the former rows for which `keeping` holds, in one commit."""

    @abstractmethod
    def hand_out(self, handout: Handout) -> list[Any]:
        """Run tasks on some rows, for a table that cannot be `opened`."""

    @abstractmethod
    def tidy(self) -> None:
        """Merge small files, and delete those that no version within its history uses."""


def scan(table: deltalake.DeltaTable, columns: list[str], where: str) -> pa.Table:
    """`Table._select`, through deltalake."""
    stored = [field.name for field in table.schema().fields]
    return pa.table(table.scan([name for name in columns if name in stored] or stored[:1], where))


class Engine(ABC):
    files: Files
    outlives_driver = False  # Whether a write goes on when the run that began it is killed.

    @property
    @abstractmethod
    def parallelism(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def run(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return the result of each task. A task may be pickled, and may be run twice."""

    @abstractmethod
    def table(self, spec: TableSpec) -> Table: ...

    @abstractmethod
    def share_class(self, path: str) -> None:
        """Let tasks find the class `package.Class`, which the driver has imported."""

    def explaining_failures(self) -> AbstractContextManager[None]:
        """Put what goes wrong inside the engine in the user's terms."""
        return nullcontext()
