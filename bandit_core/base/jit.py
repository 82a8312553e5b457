"""Decorators that compile functions (kernels) with Numba, and their cache on disk."""

import fcntl
import hashlib
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from bandit_core.base.cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[1]
_BUILD = f"{numba.__version__} {np.__version__} {numba.config.BOUNDSCHECK}"
_IMPORT = re.compile(r"^from bandit_core\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: F) -> F:
    """Compile `function` on first use. Fast-math stays off: it would let batching change sums."""
    return _compile(function)


def leaf(function: F) -> F:
    """Compile a kernel that allocates nothing, which spares it all reference counting."""
    return _compile(function, _nrt=False)


def hot(function: F) -> F:
    """Compile a leaf that LLVM always inlines, for one whose call would cost more than its work."""
    return _compile(function, _nrt=False, forceinline=True)


def calling_python(function: F) -> F:
    """Compile a kernel that calls back into Python, and so keeps the interpreter's lock."""
    return _compile(function, nogil=False)


def inlined(function: F) -> F:
    """Inline a function in Numba's own IR. Unlike a leaf, such a function can return a slice."""
    return _compile(function, inline="always")


def _compile(function: F, **options: Any) -> F:
    """Apply `numba.njit` with this package's cache location and compile lock."""
    before = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{SourceLocator.__name__}"
    try:
        compiled = numba.njit(cache=True, error_model="numpy", **{"nogil": True} | options)(
            function
        )
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = before
    if not numba.config.DISABLE_JIT:
        compiled.compile = partial(_compile_locked, compiled, compiled.compile)
    return compiled


def _compile_locked(compiled: Any, load_or_compile: Callable[[Any], Any], signature: Any) -> Any:
    """Load or compile a kernel under a file lock, so that only one process compiles it.

    Unguarded, two that save different signatures at once may pick the same file for them.
    Processes cannot deadlock: each locks a kernel before its callees, and none is recursive.
    """
    folder = Path(compiled.stats.cache_path)
    with global_compiler_lock, ExitStack() as held:
        compiled.targetctx.refresh()  # Slow the first time, and nobody need wait for that.
        with suppress(OSError):  # A file system without locks will still do.
            folder.mkdir(parents=True, exist_ok=True)
            lock = held.enter_context(open(folder / f"{compiled.__name__}.lock", "a"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        return load_or_compile(signature)


class SourceLocator:
    """A Numba cache locator keyed by a hash of the kernel's module and its `bandit_core` imports.

    Numba's own locators go by path, which differs for every unpacked archive on a cluster, and
    they miss an edit to a callee in another file.
    """

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._line = function.__code__.co_firstlineno
        self._py_file = file
        self._digest = _digest(Path(file))

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self:
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder() / "kernels" / self._digest)

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return str(self._line)


@cache
def _digest(file: Path) -> str:
    """Hash a source file, the `bandit_core` modules it imports, and the compiler's version."""
    source = file.read_text(encoding="utf-8")
    digest = hashlib.sha256(f"{_BUILD} {source}".encode())
    for module, names in _IMPORT.findall(source):
        place = _ROOT.joinpath(*module.split("."))
        for imported in (place, *(place / name for name in re.findall(r"\w+", names))):
            if imported.with_suffix(".py").is_file():
                digest.update(_digest(imported.with_suffix(".py")).encode())
    return digest.hexdigest()[:20]
