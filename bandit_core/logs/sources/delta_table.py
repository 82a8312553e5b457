"""Listing a Delta table as a log. Each current data file is a source.

A file's view adds what only the transaction log has: schema, partition values and deleted rows.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError

from bandit_core.base.errors import InputError, StorageError
from bandit_core.logs.formats.delta_view import View, pack_rows
from bandit_core.logs.sources.files import Listing, TableVersion
from bandit_core.logs.storage.files import Files
from bandit_core.logs.storage.walk import LogFile


def deltalake_reaches(place: str) -> bool:
    """Return whether deltalake can open a path.

    It misreads paths that hold a backslash, a control character, or an escape like %41.
    """
    return place.isprintable() and not re.search(r"\\|%[0-9a-fA-F]{2}", place)


def list_table(place: str, storage: Files) -> Listing:
    """List the table's latest version. A file's `modified` also changes when its view does."""
    try:
        with opened(place, storage) as table:
            identity, number, views = str(table.metadata().id), table.version(), _views(table)
    except DeltaError as error:
        kind = StorageError if "os error" in str(error) else InputError
        raise kind(f"Cannot read the Delta table {place}: {error}") from None
    # Only now, so that the walk finds every file of that version.
    found = {below.lstrip("/"): file for below, file in storage.walk(place)}
    if missing := views.keys() - found.keys():
        raise InputError(
            f"The table {place} has a data file outside its folder, or missing: {min(missing)}."
        )
    root = next((file.name.removesuffix(f"/{path}") for path, file in found.items()), place)
    files = [
        found[path]._replace(modified=found[path].modified + view.digest())
        for path, view in views.items()
    ]
    by_name = {found[path].name: view for path, view in views.items()}
    return Listing(sorted(files), {}, TableVersion(identity, root, number, by_name))


def base_name(name: str) -> str:
    """Return a data file's name without its folder. It is unique, and survives a table's move."""
    return name.rpartition("/")[2]


@contextmanager
def opened(place: str, storage: Files) -> Iterator[DeltaTable]:
    """Open the table, or else a copy of its recent log and its deletion vectors."""
    if storage.mounts(place) and deltalake_reaches(place):
        yield DeltaTable(place)
        return
    last = json.loads(storage.read(f"{place}/_delta_log/_last_checkpoint") or "{}").get(
        "version", 0
    )
    with TemporaryDirectory() as folder:

        def copy(below: str, file: LogFile) -> None:
            target = Path(folder + below)
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(storage.load(file.name) or b"")

        for below, file in storage.walk(f"{place}/_delta_log"):
            numbered = re.fullmatch(r"/(\d{20})\..*(json|parquet)", below)
            if (numbered and int(numbered[1]) >= last) or below.startswith("/_sidecars/"):
                copy(f"/_delta_log{below}", file)
        table = DeltaTable(folder)
        if _has_vectors(table):
            for below, file in storage.walk(place):
                if re.search(r"/deletion_vector_[^/]*\.bin$", below):
                    copy(below, file)
        yield table


def _has_vectors(table: DeltaTable) -> bool:
    """Return whether the table may have deletion vectors."""
    return "deletionVectors" in (table.protocol().reader_features or ())


def _views(table: DeltaTable) -> dict[str, View]:
    """Return each data file's view, by its path within the table."""
    keys = table.metadata().partition_columns
    fields = pa.schema([f for f in pa.schema(table.schema().to_arrow()) if f.name not in keys])
    actions = pa.table(table.get_add_actions(flatten=True))
    if not len(actions):
        return {}
    values = {
        key: actions[f"partition.{key}"].cast(pa.string()).fill_null("").to_pylist() for key in keys
    }
    deleted = {}
    for batch in table.deletion_vectors() if _has_vectors(table) else ():
        vectors = pa.record_batch(batch)
        for uri, kept in zip(vectors["filepath"], vectors["selection_vector"], strict=True):
            flags = ~np.asarray(kept.values.to_numpy(zero_copy_only=False))
            deleted[base_name(unquote(uri.as_py()))] = pack_rows(flags)
    return {
        path: View(
            fields, {key: values[key][row] for key in keys}, deleted.get(base_name(path), b"")
        )
        for row, path in enumerate(map(unquote, actions["path"].to_pylist()))
    }
