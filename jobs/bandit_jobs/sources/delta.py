"""Reading a Delta table's commits for what its files do not show: that a restore removed them."""

import json
from collections.abc import Collection
from urllib.parse import unquote

from bandit_core.logs.sources.delta_table import base_name
from bandit_core.logs.sources.files import TableVersion
from bandit_core.logs.storage.files import Files


def undone_by_restore(table: TableVersion, storage: Files, removed: Collection[str]) -> set[str]:
    """Return those of the `removed` files that a restore took out, or whose rewritten form it did.

    A file whose removal has left the table's log is taken not to be among them.
    """
    waiting = {base_name(name) for name in removed}
    undone: set[str] = set()
    for number in range(table.number, -1, -1):
        if (
            not waiting
            or (text := storage.read(f"{table.root}/_delta_log/{number:020}.json")) is None
        ):
            break
        actions = [json.loads(line) for line in text.split("\n") if line.strip()]
        added, gone = (
            {base_name(unquote(action[kind]["path"])) for action in actions if action.get(kind)}
            for kind in ("add", "remove")
        )
        operations = [(action.get("commitInfo") or {}).get("operation") for action in actions]
        if "RESTORE" in operations or added & undone:
            undone |= gone
        waiting -= gone
    return {name for name in removed if base_name(name) in undone}
