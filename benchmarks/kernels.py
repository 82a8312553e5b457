"""The replay and the R6A parser alone, on one core: the best of five runs, in processor time.

python benchmarks/kernels.py FILE_OF_SIMULATED_R6A
"""

import sys
import time
from unittest.mock import patch

from isal import igzip

from bandit_core.evaluation import evaluate_store
from bandit_core.logs.reader import Account, read_file
from bandit_core.replay.lane import Lane
from bandit_core.replay.store import MemoryStore
from bandit_core.settings import LogSettings, load_settings


def best(work, runs=5):
    seconds = []
    for _ in range(runs):
        began = time.process_time()
        seconds.append(work() or time.process_time() - began)

    return min(seconds)


def unzip():
    with igzip.open(sys.argv[1]) as file:
        buffer = bytearray(1 << 20)
        while file.readinto(buffer):
            pass


def parse():
    blocks[:] = [block for _, block in read_file(sys.argv[1], LogSettings(), Account())]


def replay(policy, seeds=1):
    evaluate_store(store, load_settings(policies=[policy], seeds=seeds))


def in_kernel():
    spent, decide = [], Lane.decide

    def timed(*arguments):
        began = time.process_time()
        result = decide(*arguments)
        spent.append(time.process_time() - began)
        return result

    with patch.object(Lane, "decide", timed):
        replay("exp4p")
    return sum(spent)


blocks = []
unzipping, parsing = best(unzip, 3), best(parse, 3)
events, store = sum(map(len, blocks)), MemoryStore.of(blocks)
print(
    f"isal alone {events / unzipping / 1e6:.2f} M events/s; "
    f"with parsing {events / parsing / 1e6:.2f} M ({unzipping / parsing:.2f})"
)
print(f"Exp4.P kernel {events / best(in_kernel) / 1e6:.1f} M events/s")
one, five = best(lambda: replay("exp4p")), best(lambda: replay("exp4p", 5), 2)
print(
    f"Per event: {(five - one) / 4 / events * 1e9:.0f} ns a lane with its sums, "
    f"{(5 * one - five) / 4 / events * 1e9:.0f} ns a task"
)
