"""Validation of settings with pydantic, whose errors become one-sentence `InputError`s."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from bandit_core.base.errors import InputError, suggest

M = TypeVar("M", bound=BaseModel)


def validate(model: type[M], values: Any, where: str) -> M:
    """Build `model` from `values`. `where` starts the message if that fails."""
    if not isinstance(values, Mapping):
        raise InputError(f"{where} is a table of settings; got {values!r}.")
    for name in values:
        if name not in model.model_fields:
            raise InputError(
                f"{where} has no setting `{name}`. {suggest(name, model.model_fields)}"
            )
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ").rstrip(".")
        if first["type"] == "missing":
            reason = f"`{first['loc'][0]}` is required"
        elif first["loc"]:
            name = str(first["loc"][0])
            reason = f"`{name}` = {values.get(name)!r}: {reason[0].lower()}{reason[1:]}"
        raise InputError(f"{where}: {reason}.") from None
