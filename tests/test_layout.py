"""What import-linter cannot see: crowded folders, and use of another folder's private names."""

import ast
from collections import Counter, defaultdict
from pathlib import Path

PROJECT = Path(__file__).parents[1]
_OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_make", "_exit", "_GzipReader"}


def trespasses(sources):
    """Return the private names that a file uses, and only other folders define."""
    defined, used = defaultdict(set), []
    for path, text in sources.items():
        folder = "/".join(path.parts[:2])
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bandit_"):
                home = "/".join(node.module.split(".")[:2])
                used += [(path, None, alias.name) for alias in node.names if home != folder]
            elif isinstance(node, ast.FunctionDef):
                defined[folder].add(node.name)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[folder].add(node.target.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[folder].add(node.attr)
            elif isinstance(node, ast.Attribute):
                used.append((path, folder, node.attr))
    return sorted(
        f"{path}: {name}"
        for path, folder, name in used
        if name.startswith("_") and not name.startswith("__")
        if name not in defined[folder] | _OF_LIBRARIES and path.parts[1:3] != ("engines", "spark")
    )


def test_no_folder_uses_the_private_names_of_another():
    sources = {
        path.relative_to(root): path.read_text()
        for root in (PROJECT, PROJECT / "jobs")
        for path in root.glob("bandit_*/**/*.py")
    }
    assert len(sources) > 100
    assert trespasses(sources) == []
    sources[Path("bandit_core/replay/x.py")] = "from bandit_core.base.jit import _ROOT\np._scratch"
    assert [found.split()[1] for found in trespasses(sources)] == ["_ROOT", "_scratch"]


def test_no_folder_but_the_policies_has_more_than_sixteen_modules():
    roots = [PROJECT / name for name in ("bandit_core", "jobs", "tests", "benchmarks")]
    sizes = Counter(path.parent for root in roots for path in root.rglob("*.py"))
    del sizes[PROJECT / "bandit_core" / "policies"]
    assert len(sizes) > 30
    assert {folder: size for folder, size in sizes.items() if size > 16} == {}
