"""Telling a file's format from its content, and handing it to that format's reader."""

from collections.abc import Iterator
from typing import BinaryIO
from urllib.parse import unquote

import numpy as np

from bandit_core.logs import delimited, faults, yahoo
from bandit_core.logs.layout import Layout, Parsed
from bandit_core.logs.records import Records, Rejected
from bandit_core.logs.text import Text
from bandit_core.settings import LogSettings


def parse(
    name: str, file: BinaryIO, settings: LogSettings
) -> tuple[Layout, Iterator[Records | Rejected]]:
    """Start reading the file `name`."""
    text = Text(file, settings.encoding)
    head = text.head()
    if not head.strip() and text.finished:
        return Layout("empty", {}, []), _until_damage(iter(()), text)
    layout, batches = _parse_text(text, head, settings, _folder_columns(name))
    return layout, _until_damage(batches, text)


def _parse_text(
    text: Text, head: bytes, settings: LogSettings, constants: dict[str, str]
) -> Parsed:
    form = settings.format if settings.format != "auto" else yahoo.detect(head) or "csv"
    if form in ("r6a", "r6b"):
        return yahoo.read(text, form)
    return delimited.read(text, settings, constants)


def _until_damage(batches: Iterator[Records], text: Text) -> Iterator[Records | Rejected]:
    yield from batches
    if text.damage:
        yield Rejected(np.array([text.line]), np.array([faults.DAMAGED]), [text.damage])


def _folder_columns(name: str) -> dict[str, str]:
    pairs = (unquote(folder).partition("=") for folder in name.split("/")[:-1])
    null = "__HIVE_DEFAULT_PARTITION__"
    return {key: "" if value == null else value for key, equals, value in pairs if equals}
