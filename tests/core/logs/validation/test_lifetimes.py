"""The statistic of when arms appear, in the form that earlier releases stored."""

import numpy as np

from bandit_core.logs.validation import lifetimes


def stored_by_format_2(start, arms):
    """A source of 4,800 events, one at each time from `start`."""
    span = [start, start + 4799, 4800 // len(arms), 1 / len(arms)]
    moments = [[float(time), 100.0] for time in np.arange(start + 50, start + 4800, 100)]
    return {"arms": dict.fromkeys(arms, span), "moments": moments}


def test_sources_that_an_earlier_release_read_still_show_which_arms_come_and_go():
    early, late = stored_by_format_2(0, ["a", "b"]), stored_by_format_2(4800, ["c", "a"])
    stats = [lifetimes.upgraded(stat) for stat in (early, late)]
    assert lifetimes.transient_arms(stats, [0, 0]) == ["b", "c"]
    assert lifetimes.transient_arms([lifetimes.merged(*stats)], [0]) == ["b", "c"]
    assert lifetimes.transient_arms(stats, [4800, 0]) == []
    assert lifetimes.upgraded(stats[0]) == stats[0]
