"""What the parts of the calibration benchmark share. Every other file here is a part."""

import sys

import numpy as np

from bandit_core.evaluation.in_process import evaluate_store
from bandit_core.events.store import MemoryStore
from bandit_core.settings import load_settings

EVENTS, ARMS, CLUSTERS = 20_000, 5, 2
LOGGING = {
    "uniform": np.full((CLUSTERS, ARMS), 1 / ARMS),
    "skewed": np.array([[0.6, 0.2, 0.1, 0.07, 0.03], [0.03, 0.5, 0.07, 0.3, 0.1]]),
}


def replayed(block, policies, log=None, **replay):
    tables = [{"name": name} | ({"column": "pick"} if name == "fixed" else {}) for name in policies]
    config = {"log": log or {}, "replay": {"window": "30d"} | replay, "policy": tables}
    return evaluate_store(MemoryStore.of([block]), load_settings(config))


def deployed(table):
    """Return the first policy's row for the deployment bucket."""
    return table.slice(1, 1).to_pylist()[0]


def picking(arm, arms, count):
    """Return the column of a fixed policy that always shows one arm."""
    return np.tile(np.eye(arms, dtype=np.float32)[arm][:, None], (count, 1, 1))


def percent(shares):
    return ", ".join(f"{share:.1%}" for share in np.ravel(shares))


def run(part):
    """Run a part on as many logs as the command line says."""
    sys.stdout.reconfigure(line_buffering=True)
    part(int(sys.argv[1]) if sys.argv[1:] else 400)
