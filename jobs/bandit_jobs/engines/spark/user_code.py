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

_MAX_PACKAGE_BYTES = 4 << 20
_unpacked: dict[str, tuple[str, str]] = {}  # By top-level name: a digest, and a folder.


@dataclass
class UserCode:
    """The code of the user's policies: gathered on the driver, and unpacked in each task."""

    # Source files, by top-level module or package and then by relative path.
    sources: dict[str, dict[str, bytes]] = field(default_factory=dict)
    # Pickled classes that a notebook or a script defines, by name.
    classes: dict[str, bytes] = field(default_factory=dict)

    def add(self, path: str) -> None:
        """Include the class `package.Class`, which the driver has imported.

        An installed or very large package is left out, so the workers must have it themselves.
        """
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
        else:
            root = Path(next(iter(module.__path__)))
            if root.is_relative_to(sysconfig.get_path("purelib")):
                return
            files = sorted(root.rglob("*.py"))
            if sum(file.stat().st_size for file in files) <= _MAX_PACKAGE_BYTES:
                self.sources[top] = {f"{top}/{f.relative_to(root)}": f.read_bytes() for f in files}

    def unpack(self) -> None:
        """In a task, make the code importable, replacing any earlier version of it.

        A package goes last on the search path: an installed copy, with its data files, is preferred.
        """
        for top, files in self.sources.items():
            digest = hashlib.sha256(repr(files).encode()).hexdigest()
            if _unpacked.get(top, ("", ""))[0] != digest:
                if top in _unpacked and _unpacked[top][1] in sys.path:
                    sys.path.remove(_unpacked[top][1])
                for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                    del sys.modules[name]
                _unpacked[top] = digest, _write_to_temporary_folder(files)
            if (folder := _unpacked[top][1]) not in sys.path:
                sys.path.insert(0 if f"{top}.py" in files else len(sys.path), folder)
        for name, pickled in self.classes.items():
            setattr(sys.modules["__main__"], name, pickle.loads(pickled))


def _write_to_temporary_folder(files: dict[str, bytes]) -> str:
    folder = mkdtemp(prefix="bandit-replay-policy-")
    for name, source in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(source)
    return folder
