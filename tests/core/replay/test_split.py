import numpy as np
import pytest

from bandit_core.base.draws import event_keys, split_events
from plain_replay import GOLDEN, plain_split, splitmix64


def test_the_plain_generator_is_splitmix64():
    outputs = [splitmix64(step * GOLDEN) for step in range(3)]
    assert outputs == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


@pytest.mark.parametrize(("seed", "learn_fraction"), [(0, 0.1), (7, 0.5), (2**40, 1.0)])
def test_the_compiled_split_equals_the_plain_one(seed, learn_fraction):
    times = np.repeat(np.arange(-5, 195) * 10**13, 5)
    keys, learning, draws = np.empty(1000, np.uint64), np.empty(1000, bool), np.empty(1000)
    event_keys(times, times[0] - 1, 0, keys)
    split_events(keys, seed, learn_fraction, learning, draws)
    expected = [plain_split(time, i % 5, seed, learn_fraction) for i, time in enumerate(times)]
    assert list(zip(learning, draws, strict=True)) == expected
    assert learning.mean() == pytest.approx(learn_fraction, abs=0.05)
