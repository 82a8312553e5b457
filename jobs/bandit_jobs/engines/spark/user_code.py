"""Users' policies, sent along with each task to workers that may not have them.

Spark's own artifacts cannot be replaced within a session, in which a policy may well be edited.
"""

import hashlib
import pickle
import sys
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp

from pyspark import cloudpickle

from bandit_core.base.errors import InputError

_MOST_BYTES = 4 << 20
_unpacked: dict[str, tuple[str, str]] = {}  # By top-level name: a digest, and a folder.


@dataclass
class UserCode:
    sources: dict[str, dict[str, bytes]] = field(
        default_factory=dict
    )  # By top-level name and path.
    classes: dict[str, bytes] = field(default_factory=dict)  # Those of a notebook or a script.

    def add(self, path: str) -> None:
        top, _, name = path.partition(".")
        module = sys.modules[top]
        if top == "bandit_core":
            return
        if top == "__main__":
            try:
                self.classes[name] = cloudpickle.dumps(getattr(module, name))
            except (pickle.PicklingError, TypeError) as error:
                raise InputError(
                    f"The policy {path} cannot be sent to the workers: {error}. Put it in a module."
                ) from None
        elif not hasattr(module, "__path__"):
            if (file := Path(module.__file__ or "")).suffix == ".py" and file.is_file():
                self.sources[top] = {file.name: file.read_bytes()}
        elif not (root := Path(next(iter(module.__path__)))).is_relative_to(
            sysconfig.get_path("purelib")
        ):
            files = sorted(root.rglob("*.py"))
            if sum(file.stat().st_size for file in files) <= _MOST_BYTES:
                self.sources[top] = {f"{top}/{f.relative_to(root)}": f.read_bytes() for f in files}

    def unpack(self) -> None:
        """In a task. A package gives way to an installed one, which may have more than its code."""
        for top, files in self.sources.items():
            digest = hashlib.sha256(repr(files).encode()).hexdigest()
            if _unpacked.get(top, ("", ""))[0] != digest:
                if top in _unpacked and _unpacked[top][1] in sys.path:
                    sys.path.remove(_unpacked[top][1])
                for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                    del sys.modules[name]
                _unpacked[top] = digest, _written(files)
            if (folder := _unpacked[top][1]) not in sys.path:
                sys.path.insert(0 if f"{top}.py" in files else len(sys.path), folder)
        for name, pickled in self.classes.items():
            setattr(sys.modules["__main__"], name, pickle.loads(pickled))


def _written(files: dict[str, bytes]) -> str:
    folder = mkdtemp(prefix="bandit-replay-policy-")
    for name, source in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(source)
    return folder
