"""The R6A parser and the replay alone, on one core, in processor time. `speed.py` runs these."""

import time
from collections import defaultdict
from unittest.mock import patch

from bandit_core.evaluation.in_process import evaluate_store
from bandit_core.events.store import MemoryStore
from bandit_core.logs.reader import read_file
from bandit_core.logs.storage.compression import unzipped
from bandit_core.logs.validation.source_stats import SourceStats
from bandit_core.replay.lane import Lane
from bandit_core.settings import LogSettings, load_settings
from peers import SLICE

ROUNDS = 3


def seconds(work, *arguments):
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def unzip(file):
    with open(file, "rb") as raw:
        stream, buffer = unzipped(raw), bytearray(1 << 20)
        while stream.readinto(buffer):
            pass


def parts(file):
    return read_file(str(file), LogSettings(), SourceStats())


def replay(store, seeds):
    evaluate_store(store, load_settings(policies=["exp4p"], seeds=seeds))


def in_kernel(store):
    """Return the seconds that one lane spends deciding and learning."""
    spent, decide = [], Lane.decide

    def timed(*arguments):
        began = time.process_time()
        result = decide(*arguments)
        spent.append(time.process_time() - began)
        return result

    with patch.object(Lane, "decide", timed):
        replay(store, 1)
    return sum(spent)


def nanoseconds(file, peer):
    """Return each step's best time for an event. They take turns, so that all meet the same noise."""
    store, found = MemoryStore.of(block for _, block in parts(file)), defaultdict(list)
    events = sum(ref.events for ref in store.refs)
    for _ in range(ROUNDS):
        found["isal"].append(seconds(unzip, file))
        found["parser"].append(seconds(lambda: all(parts(file))))
        found["kernel"].append(in_kernel(store))
        found["peer"].append(seconds(peer) * events / SLICE)
        found["1 lane"].append(seconds(replay, store, 1))
        found["5 lanes"].append(seconds(replay, store, 5))
    return {name: min(times) / events * 1e9 for name, times in found.items()}
