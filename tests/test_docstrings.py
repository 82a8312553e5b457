"""Each public class, method and function documents its parameters and result, with an example."""

import dataclasses
import doctest
import inspect
import re

import pytest

import bandit_core
import bandit_jobs
from bandit_core import bounds, conformance
from bandit_core.policies.parts.replayable import REPLAY_METHODS

EXPORTS = [
    *(getattr(bandit_core, name) for name in bandit_core.__all__),
    *(getattr(bandit_jobs, name) for name in bandit_jobs.__all__),
    *(function for _, function in inspect.getmembers(bounds, inspect.isfunction)),
    conformance.check_policy,
]


def with_methods(exports):
    """Return the exports, and the public methods and properties of those that are classes."""
    found = {export.__qualname__: export for export in exports}
    for export in filter(inspect.isclass, exports):
        for name, member in inspect.getmembers(export):
            member = member.fget if isinstance(member, property) else member
            if (
                inspect.isfunction(getattr(member, "__func__", member))
                and name[0] != "_"
                and name not in REPLAY_METHODS
            ):
                found[member.__qualname__] = member
    return found


def omissions(value):
    """Return what the docstring of `value` lacks. A class's must be its own, not inherited."""
    text = inspect.cleandoc(value.__doc__ or "")
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    signature = inspect.signature((lambda *args: None) if is_error else value)
    title = "Attributes" if dataclasses.is_dataclass(value) else "Args"
    section = re.search(rf"^{title}:\n((?: .*\n?)*)", text, re.MULTILINE)
    named = re.findall(r"^    \**(\w+): \S", section[1], re.MULTILINE) if section else []
    parameters = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    found = [f"parameter {name}" for name in parameters if name not in named]
    found += [f"no such parameter as {name}" for name in named if name not in parameters]
    returns = inspect.isroutine(value) and signature.return_annotation is not None
    if returns and parameters and "\nReturns:\n" not in text:
        found.append("result")
    if not doctest.DocTestParser().get_examples(text):
        found.append("example")
    return found


PUBLIC = with_methods(EXPORTS)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert omissions(PUBLIC[name]) == []


def test_each_omission_is_found():
    def scale(value, factor) -> float:
        """Multiply by the factor.

        Args:
            value: A number.
            offset: Another.
        """

    expected = ["parameter factor", "no such parameter as offset", "result", "example"]
    assert omissions(scale) == expected
    assert {"Exp4P", "Policy.update", "Policy.rounds", "VE.state", "ve_regret_bound"} <= set(PUBLIC)
