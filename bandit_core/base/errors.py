"""The exceptions that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A wrong call, setting or log. It is a `ValueError`, and trying again will not help.

    Args:
        *args: The message, which names the cause and, where one exists, the fix.

    Examples:
        >>> from bandit_core import Exp4P, InputError
        >>> try:
        ...     Exp4P.from_bytes(b"not a saved policy")
        ... except InputError as error:
        ...     print(error)
        These bytes were not saved by bandit-replay, or are cut short.
    """


class BiasedLog(InputError):
    """The log's rejected records depend on their rewards, which biases estimates."""


class NothingYet(InputError):
    """The log is valid, but no event can be evaluated until more has been logged."""


class ReaderFault(RuntimeError):
    """An unexpected error in a log reader: a bug in the reader, not a problem with the file."""


class StorageError(OSError):
    """A disk or a service failed. Nothing is wrong with the input, so a later try may succeed."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or else lists them."""
    choices = list(choices)
    if near := get_close_matches(word, choices, n=1):
        return f"Did you mean `{near[0]}`?"
    more = ", …" if len(choices) > 30 else "."
    return f"Choose from: {', '.join(choices[:30])}{more}" if choices else "There are none."
