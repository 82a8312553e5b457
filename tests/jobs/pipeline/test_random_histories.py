"""Random histories of a folder, made of all that may happen to logs, against one clean run."""

import gzip
import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from bandit_jobs.tables import state
from histories import KINDS, Nights, corrected, day_of


class History:
    """`files` has the rows that count in each file, and `kept` those whose files are gone.

    A night's moves touch different files. Links and copies last until the next night.
    """

    def __init__(self, nights, rng, kind):
        self.nights, self.rng, self.kind = nights, rng, kind
        self.files, self.kept, self.rotated, self.copies = {}, [], [], []
        self.unfinished, self.resting = {}, set()
        self._numbers, self._days = itertools.count(), itertools.count()

    def events(self):
        return [*self.files.values(), *self.kept, *self.rotated]

    def begin_night(self):
        for path in self.copies:
            path.unlink()
        self.copies, self.resting = [], set(self.files)

    def write(self, rows, folder="."):
        ending = self.rng.choice(["csv", "csv.gz", "parquet", "jsonl"])
        name = f"{folder}/{next(self._numbers)}.{ending}"
        self.nights.put(name, rows)
        self.files[name] = rows
        return name

    def pick(self, remove=True):
        """Return the folder, name and rows of a file that no move has touched tonight."""
        name = self.rng.choice(sorted(self.resting))
        self.resting.remove(name)
        rows = self.files[name]
        if remove:
            (self.nights.logs / name).unlink()
            del self.files[name]
        return name.partition("/")[0], name, rows

    def new_day(self):
        self.write(day_of(self.rng, next(self._days), **self.kind))

    def late_server(self):
        self.write(day_of(self.rng, int(self.rng.integers(3)), **self.kind))

    def partial_file(self):
        for name, rows in list(self.unfinished.items()):
            if name in self.resting and self.files[name].equals(rows[:250]):
                self.resting.remove(name)
                (self.nights.logs / name).unlink()
                del self.files[name]
                self.write(rows, "archive")
        rows = day_of(self.rng, next(self._days), **self.kind)
        self.unfinished = {self.write(rows[:250]): rows}

    def move(self):
        self.write(self.pick()[2], "archive")

    def overwrite(self):
        folder, _, rows = self.pick()
        rows = corrected(rows) if self.rng.random() < 0.5 else rows
        for part in range(2):
            self.write(rows[part::2], folder)

    def compact(self):
        self.write(pd.concat([self.pick()[2] for _ in range(min(3, len(self.resting)))]), "compact")

    def edit(self):
        _, name, rows = self.pick(remove=False)
        self.files[name] = corrected(rows)
        self.nights.put(name, self.files[name])

    def empty(self):
        (self.nights.logs / self.pick()[1]).touch()

    def expire(self):
        self.kept.append(self.pick()[2])

    def copy(self):
        _, name, rows = self.pick(remove=False)
        self.copies.append(path := self.nights.logs / f"copy{next(self._numbers)}")
        way = self.rng.integers(3)
        if way == 0:
            path.symlink_to(self.nights.logs / name)
        elif way == 1:
            path.write_bytes(gzip.compress(rows.to_csv(index=False).encode()))
        else:
            path.write_text(rows[: len(rows) * 2 // 3].to_csv(index=False))

    def rotate(self):
        current = self.nights.logs / "e.csv"
        if current.exists():
            current.replace(self.nights.logs / "e.csv.1")
        self.rotated.append(day_of(self.rng, next(self._days), **self.kind))
        self.nights.put("e.csv", self.rotated[-1])


ADDING = ("new_day", "late_server", "partial_file", "rotate")
CHANGING = ("move", "overwrite", "compact", "edit", "empty", "expire", "copy")


def play(engine, folder, kind, seed, monkeypatch, count=7):
    rng = np.random.default_rng(seed)
    nights = Nights(engine, folder, **({"user": "user_id"} if "user" in kind else {}))
    history = History(nights, rng, kind)
    history.new_day(), history.new_day(), history.rotate()
    for night in range(count):
        history.begin_night()
        for move in rng.choice(ADDING + CHANGING, 4 if night else 0, replace=False):
            if move in ADDING or history.resting:
                getattr(history, move)()
        if night < count - 1 and rng.random() < 0.25:
            with monkeypatch.context() as patch, suppress(ZeroDivisionError):
                patch.setattr(state, "to_rows", lambda *_: 1 / 0)  # It dies before its last commit.
                nights.run()
        else:
            nights.gives(*history.events())


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_any_history_gives_the_tables_of_one_clean_run(
    local_engine, tmp_path, monkeypatch, seed, kind
):
    play(local_engine, tmp_path, KINDS[kind], seed, monkeypatch)


@pytest.mark.heavy
def test_so_it_does_on_spark(spark_engine, tmp_path, monkeypatch):
    play(spark_engine, tmp_path, KINDS["seconds"], 9, monkeypatch)
