"""Following a Delta table's rows from file to file, through its commits."""

import json
from typing import Any
from urllib.parse import unquote

from bandit_core.logs.sources.delta_table import base_name
from bandit_core.logs.sources.files import TableVersion
from bandit_core.logs.storage.files import Files


def heirs(table: TableVersion, storage: Files, dropped: list[str]) -> dict[str, set[str]]:
    """Return the current files to which each dropped file's rows may have moved.

    Those are the files added by the commit that dropped it, or in turn their heirs. A file has no
    entry if that commit has left the log.
    """
    found: dict[str, set[str]] = {}
    by_base = {base_name(name): name for name in table.views}
    wanted = {base_name(name): name for name in dropped}
    for number in range(table.number, -1, -1):
        if wanted.keys() <= found.keys():
            break
        if (text := storage.read(f"{table.root}/_delta_log/{number:020}.json")) is None:
            break
        for base, successors in _successors(text).items():
            current = ([by_base[s]] if s in by_base else found.get(s, ()) for s in successors)
            found.setdefault(base, set().union(*current))
    return {name: found[base] for base, name in wanted.items() if base in found}


def _successors(commit: str) -> dict[str, list[str]]:
    """Return the files that a commit dropped, each with the added ones that may hold its rows."""
    actions = [json.loads(line) for line in commit.split("\n") if line.strip()]
    added, gone = (
        {
            base_name(unquote(action[kind]["path"])): action[kind]
            for action in actions
            if action.get(kind)
        }
        for kind in ("add", "remove")
    )
    deletes = any((a.get("commitInfo") or {}).get("operation") == "DELETE" for a in actions)
    # A file that is in both has a new deletion vector, and keeps its own rows.
    new = [base for base in added if base not in gone]
    by_partition: dict[str, list[str]] = {}
    for base in new:
        key = json.dumps(added[base].get("partitionValues"), sort_keys=True)
        by_partition.setdefault(key, []).append(base)

    def of(removal: dict[str, Any]) -> list[str]:
        partition = removal.get("partitionValues")
        if partition and (deletes or not removal.get("dataChange")):  # No row changes partition.
            return by_partition.get(json.dumps(partition, sort_keys=True), [])
        return new

    return {base: of(removal) for base, removal in gone.items() if base not in added}
