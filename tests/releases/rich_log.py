"""A small log with ids, users, raw context, joined rewards and tied times.

`python tests/releases/rich_log.py FOLDER` stores the output of its first three days, with a
forecast. A folder knows its files by their paths, so they are written under `THEN`.
"""

import shutil
import sys
from pathlib import Path

import numpy as np

from bandit_jobs.cli import app
from helpers import HOUR, START, write_csv

THEN = Path("/tmp/bandit-replay-rich")
STORED_DAYS = 3
SETTINGS = """
[log]
user = "user_id"
context = ["device", "age"]

[rewards]
path = "{clicks}"
within = "2h"

[replay]
ties = "shuffle"
window = "12h"
learn_fraction = 0.5
seeds = 2

[forecast]
draws = 2

[[policy]]
name = "exp4p"

[[policy]]
name = "linucb"
"""


def day_of(number, count=500):
    """Return a day's events, of which some repeat and one is unusable, and its clicks."""
    rng = np.random.default_rng(number)
    events, clicks = [], []
    for i, hour in enumerate(np.sort(rng.integers(0, 24, count)).tolist()):
        user, arm = int(rng.integers(120)), int(rng.choice(3, p=[0.5, 0.25, 0.25]))
        event = {
            "timestamp": START + (24 * number + hour) * HOUR,
            "event_id": f"e{number}-{i}",
            "user_id": f"visitor{user}",
            "device": ["phone", "desk", "télé"][user % 3],
            "age": 18 + user % 50 if user % 11 else "",
            "arm": "abc"[arm],
            "pool": "a|b|c",
            "propensity": [0.5, 0.25, 0.25][arm],
        }
        events.append(event)
        if rng.random() < 0.15 + 0.4 * (arm == user % 3):
            delay = int(rng.choice([5, 600, 3 * HOUR], p=[0.6, 0.35, 0.05]))
            clicks.append({"event_id": event["event_id"], "timestamp": event["timestamp"] + delay})
    unusable = events[7] | {"event_id": f"e{number}-bad", "propensity": 0}
    return [*events, *events[:4], unusable], clicks


def write_days(folder, numbers):
    """Write `logs`, `clicks` and the settings under `folder`. Returns the settings' path."""
    for name in ("logs", "clicks"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    for number in numbers:
        events, clicks = day_of(number)
        write_csv(folder / "logs" / f"{number}.csv", events)
        write_csv(folder / "clicks" / f"{number}.csv", clicks)
    (folder / "settings.toml").write_text(SETTINGS.format(clicks=folder / "clicks"))
    return folder / "settings.toml"


def record(out):
    settings = write_days(THEN, range(STORED_DAYS))
    words = ["run", THEN / "logs", "--out", THEN / "out", "--config", settings, "--engine", "local"]
    app(list(map(str, words)), standalone_mode=False)
    shutil.copytree(THEN / "out", out, ignore=shutil.ignore_patterns("_lock"))
    shutil.rmtree(THEN)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
