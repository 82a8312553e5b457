"""Folders whose own metadata says which of their files count.

The output of a Spark streaming file sink is read as its `_spark_metadata` lists it. Hudi and Iceberg
tables keep former versions of their files in place, and are refused.
"""

import json
import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from urllib.parse import unquote

from bandit_core.base.errors import InputError
from bandit_core.logs.storage.files import Files
from bandit_core.logs.storage.walk import LogFile, reason_to_skip_path

_SINK, _HUDI, _ICEBERG = "_spark_metadata", ".hoodie", "metadata"
_MARKER = re.compile(
    r"/(_spark_metadata|\.hoodie)(?:/|$)"
    r"|/(metadata)/(?:v\d+|\d{5,}-[0-9a-f-]+)(?:\.gz)?\.metadata\.json(?:\.gz)?$"
)
_BATCH = re.compile(r"/(\d+)(\.compact)?")
_WILDCARD = re.compile(r"[*?\[{]")

Found = Collection[tuple[str, LogFile]]


def uncommitted_files(place: str, found: Found, storage: Files) -> set[str]:
    """Return the names of those `found` at `place` that lie in a sink which does not list them.

    Raises:
        InputError: Some belong to a Hudi or Iceberg table, or a sink's metadata is damaged.
    """
    markers = set(_markers_among(found))
    if unlisted := _folders_not_listed(place, found):
        markers |= storage.nearby(partial(_markers_in, unlisted))
    for folder, marker in sorted(markers):
        if marker != _SINK:
            raise InputError(
                f"{folder} is {'a Hudi' if marker == _HUDI else 'an Iceberg'} table, whose folder "
                "also holds former versions of its rows. Pass it by its name in Spark's catalog, "
                "as table:catalog.schema.name."
            )
    sinks = {folder: storage.nearby(partial(_committed_paths, folder)) for folder, _ in markers}
    if not sinks:
        return set()
    return {file.name for _, file in found if _is_uncommitted(file.name, sinks)}


def _markers_among(found: Found) -> Iterator[tuple[str, str]]:
    """Yield each managed folder that a walk has come upon, with the name of its metadata folder."""
    for below, file in found:
        match = _MARKER.search(below)
        if match and not reason_to_skip_path(below[: match.start() + 1]):
            yield file.name.removesuffix(below[match.start() :]), match[1] or match[2]


def _folders_not_listed(place: str, found: Found) -> list[str]:
    """Return the folders above the files whose metadata a walk of `place` may not have come upon.

    A glob picks among the names in each folder that it goes through. And `place` may be a part of a
    table: a partition, or Iceberg's `data`. A single file is read as the user says.
    """
    folders, tops = set[str](), set[str]()
    is_glob = bool(_WILDCARD.search(place))
    for below, file in found:
        if below and not reason_to_skip_path(below):
            tops.add(top := file.name.removesuffix(below))
            if is_glob:
                folders.update(_folders_above(file.name, top))
    for top in tops:
        while "=" in posixpath.basename(top) or posixpath.basename(top) == "data":
            folders.add(top := posixpath.dirname(top))
    return sorted(folders)


def _folders_above(name: str, top: str = "") -> Iterator[str]:
    """Yield the folders that hold `name`, from the nearest up to `top`."""
    while (name := name.rpartition("/")[0]) and len(name) >= len(top):
        yield name


def _markers_in(folders: Iterable[str], storage: Files) -> set[tuple[str, str]]:
    """Return those of `folders` that are managed, each with the name of its metadata folder."""
    markers = set()
    for folder in folders:
        with suppress(InputError):  # A user may have no right to look beside the log.
            markers |= {(folder, m) for m in (_SINK, _HUDI) if storage.exists(f"{folder}/{m}")}
            if storage.exists(metadata := f"{folder}/{_ICEBERG}"):
                inside = [(f"/{_ICEBERG}{below}", file) for below, file in storage.walk(metadata)]
                markers.update(_markers_among(inside))
    return markers


def _committed_paths(sink: str, storage: Files) -> dict[str, list[str]]:
    """Return the paths that a sink lists, by base name. They say where it lay when it wrote them."""
    paths: defaultdict[str, list[str]] = defaultdict(list)
    for name in _current_batches(f"{sink}/{_SINK}", storage):
        try:
            version, *lines = (storage.read(name) or "").split("\n")
            if version.strip() != "v1":
                raise ValueError(version)
            for entry in map(json.loads, filter(str.strip, lines)):
                path = unquote(entry["path"])
                if entry.get("action") == "delete":
                    paths[posixpath.basename(path)].remove(path)
                else:
                    paths[posixpath.basename(path)].append(path)
        except (ValueError, KeyError, TypeError):
            raise _damaged_error(name, "is damaged") from None
    return dict(paths)


def _current_batches(metadata: str, storage: Files) -> list[str]:
    """Return a sink's last `.compact` file, which sums up all before it, and the files after it."""
    names, first = {}, 0
    for below, file in storage.walk(metadata):
        if match := _BATCH.fullmatch(below):
            names[int(match[1])] = file.name
            if match[2]:
                first = max(first, int(match[1]))
    numbers = range(first, max(names, default=-1) + 1)
    for number in numbers:
        if number not in names:
            raise _damaged_error(f"{metadata}/{number}", "is missing")
    return [names[number] for number in numbers]


def _damaged_error(name: str, fault: str) -> InputError:
    return InputError(
        f"{name} {fault}, and said which files a streaming query had committed. Restore it, or "
        f"read a copy of the folder without {_SINK} to have all of its files count."
    )


def _is_uncommitted(name: str, sinks: dict[str, dict[str, list[str]]]) -> bool:
    """Say whether the nearest sink above a file lacks it. Only the path within the sink counts."""
    for folder in _folders_above(name):
        if folder in sinks:
            listed = sinks[folder].get(posixpath.basename(name), ())
            return not any(path.endswith(name.removeprefix(folder)) for path in listed)
    return False
