"""The manual's commands and examples, run in order in an empty folder."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from bandit_core.logs.columns.mapping import USUAL_NAMES
from bandit_core.logs.columns.unused import SUSPECT_NAMES
from bandit_core.policies.catalogue import POLICIES
from bandit_core.settings import load_settings
from bandit_core.settings.loading import SECTIONS
from bandit_jobs.cli import app

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def write_clicks(header):
    rng = np.random.default_rng(0)
    device = rng.choice(["phone", "desktop"], 30_000)
    banner = rng.choice(["short", "long", "video"], len(device), p=[0.5, 0.25, 0.25])
    opened = rng.random(len(device)) < 0.1 + 0.4 * (banner == "video")
    times = pd.date_range("2026-01-01", periods=len(device), freq="10s")
    columns = times, banner, opened.astype(int), np.where(banner == "short", 0.5, 0.25), device
    pd.DataFrame(dict(zip(header.split(","), columns, strict=True))).to_csv(
        "clicks.csv", index=False
    )


def run_commands(text):
    """Run those of this program. Of the others, which are slow, check that their files exist."""
    printed = ""
    for words in (
        shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()
    ):
        slow = words[1] == "claims" or any(
            word.endswith("000000") or "/tmp/" in word for word in words
        )
        if words[0] == "bandit-replay" and not slow:
            result = CliRunner().invoke(app, words[1:], catch_exceptions=False)
            assert result.exit_code == 0, result.output
            printed += result.output
        elif words[0] == "make":
            assert f"\n{words[1]}:" in (PROJECT / "Makefile").read_text()
        for path in (word for word in words if re.match("(infra|jobs|benchmarks|tests)/", word)):
            assert (PROJECT / path).exists()
    return printed


def test_the_examples_run(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    printed = ""
    for kind, text in (block for page in PAGES for block in blocks(page)):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            Path(named[1]).write_text(text)
        elif kind == "csv":
            write_clicks(text.splitlines()[0])
        elif kind == "toml":
            load_settings(tomllib.loads(text))
        elif kind == "python":
            exec(text, {})
        elif kind == "sh":
            printed += run_commands(text)
    assert (printed.count("beats uniform"), printed.count("Forecast from a model")) == (2, 1), (
        printed
    )
    assert "my_policies.Softmax" in printed
    assert (tmp_path / "results" / "report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings
            ]


def test_every_setting_policy_and_usual_name_is_documented():
    def text(page):
        return (PROJECT / "docs" / page).read_text()

    settings = [name for section in SECTIONS.values() for name in section.model_fields]
    assert [name for name in settings if f"`{name}`" not in text("settings.md")] == []
    assert [name for name in POLICIES if f"| `{name}` |" not in text("policies.md")] == []
    assert [
        names
        for names in [*USUAL_NAMES.values(), *SUSPECT_NAMES.values()]
        if names.replace(" ", ", ") not in text("log-formats.md")
    ] == []
    assert (
        load_settings(PROJECT / "examples" / "table1.toml").policies["exp4p"].parameters["delta"]
        == 0.01
    )
