"""Sums by arm and by bin of one variable, such as the time or a column of context.

All sums are whole numbers, and the bins and arms that are kept depend only on the set of events.
So tallies of any parts of a log add up to the same result, in any order.
"""

import zlib
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from bandit_core.base.jit import kernel, leaf

_UNIT_BITS = 8
UNIT = 1 << _UNIT_BITS  # Weights are counted in these parts of 1.
SHARE_UNIT = 1 << 16  # And the uniform policy's probability in these.
USER_GROUPS = 32
MISSING = np.iinfo(np.int64).min  # An event with this value is in no bin.

OFFERED, OFFERED_SQUARED, SHOWN, SHOWN_SQUARED, UNIFORM, ADVISED = range(6)
"""The sums of a bin and an arm, where v is an event's sample weight and w = 1 / propensity.

Over the events that offered the arm: Σv, Σv² and Σv / pool size. Over those that showed it: Σw and
Σ(w² − 2wv), so that the two squares add up to Σ(w·1{shown} − v)². From `ADVISED` on, each policy's
column has Σv over the events where it may play the arm. With users, the last sums are `OFFERED`
for each group of users, and then `SHOWN` for each.
"""


class Weighted(NamedTuple):
    """Events as a tally takes them. The weights are in `UNIT`s."""

    pool: np.ndarray
    pool_starts: np.ndarray
    pool_arms: np.ndarray
    arm: np.ndarray  # The logged arm's place in its pool.
    sample_weight: np.ndarray
    inverse_propensity: np.ndarray
    group: np.ndarray  # Of the event's user. It is empty if users are not known.
    advice: np.ndarray  # By event, place in the pool and policy's column.


@kernel
def find_bins(
    values: np.ndarray, shift: int, most: int
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Bin `values` by dropping the fewest low bits, at least `shift`, that leave `most` bins.

    Returns that number of bits, each event's bin or -1, and each bin's lowest and highest value.
    """
    bins = np.empty(len(values), np.int16)
    low, high = np.empty(most, np.int64), np.empty(most, np.int64)
    while True:
        hash_table, count = np.full(2048, -1, np.int16), 0
        for i in range(len(values)):
            value = values[i]
            if value == MISSING:
                bins[i] = -1
                continue
            at = (np.uint64(value >> shift) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(53)
            while hash_table[at] >= 0 and low[hash_table[at]] >> shift != value >> shift:
                at = (at + np.uint64(1)) & np.uint64(2047)
            if hash_table[at] < 0:
                count += 1
                if count > most:
                    break
                hash_table[at], low[count - 1], high[count - 1] = count - 1, value, value
            bins[i] = own = np.uint16(hash_table[at])
            if value < low[own]:
                low[own] = value
            if value > high[own]:
                high[own] = value
        if count <= most:
            return shift, bins, low[:count], high[:count]
        shift += 1


@kernel
def sum_by_bin(events: Weighted, bins: np.ndarray, count: int, slots: np.ndarray) -> np.ndarray:
    """Return the sums by bin and slot. `slots` has each arm's, or -1 to leave the arm out."""
    by_user, columns = len(events.group) > 0, events.advice.shape[2]
    groups, first_group = 1, ADVISED + columns
    fields = first_group
    if by_user:
        groups, fields = USER_GROUPS, first_group + 2 * USER_GROUPS
    sums = np.zeros((count, slots.max() + 1, fields), np.int64)
    # Over a run of events with one pool, offers are added up by bin and group first.
    offers, touched = np.zeros((count * groups, 2), np.int64), np.empty(count * groups, np.int64)
    pools, slot_of, first = events.pool, slots[events.pool_arms], 0
    while first < len(bins):
        pool, last = pools[first], first + 1
        while last < len(bins) and pools[np.uint64(last)] == pool:
            last += 1
        own = slot_of[events.pool_starts[pool] : events.pool_starts[pool + 1]]
        used = _add_run(sums, offers, touched, events, bins, own, first, last)
        _move_offers(sums, offers, touched[:used], own, groups)
        if columns:
            _add_advice(sums, events, bins, own, first, last)
        first = last
    return sums


@leaf
def _add_run(
    sums: np.ndarray,
    offers: np.ndarray,
    touched: np.ndarray,
    events: Weighted,
    bins: np.ndarray,
    pool: np.ndarray,
    first: int,
    last: int,
) -> int:
    """Add events of one pool to their logged arms and to `offers`. Count the cells `touched`."""
    by_user, used = len(events.group) > 0, 0
    for i in range(np.uint64(first), np.uint64(last)):  # Unsigned indices need no wrapping.
        if bins[i] < 0:
            continue
        b = cell = np.uint32(bins[i])
        if by_user:
            cell = np.uint32(bins[i] * USER_GROUPS + events.group[i])
        v, w = events.sample_weight[i], events.inverse_propensity[i]
        if not offers[cell, 0]:
            touched[used] = cell
            used += 1
        offers[cell, 0] += v
        offers[cell, 1] += (v * v) >> _UNIT_BITS
        slot = pool[np.uint32(events.arm[i])]
        if slot >= 0:
            sums[b, np.uint32(slot), SHOWN] += w
            sums[b, np.uint32(slot), SHOWN_SQUARED] += (w * (w - 2 * v)) >> _UNIT_BITS
            if by_user:
                sums[b, slot, events.group[i] - USER_GROUPS] += w
    return used


@leaf
def _add_advice(
    sums: np.ndarray, events: Weighted, bins: np.ndarray, pool: np.ndarray, first: int, last: int
) -> None:
    """Add events of one pool to the arms that each policy's column may play."""
    for i in range(first, last):
        for column in range(events.advice.shape[2]):
            for place in range(len(pool)):
                if events.advice[i, place, column] > 0 and bins[i] >= 0 and pool[place] >= 0:
                    sums[bins[i], pool[place], ADVISED + column] += events.sample_weight[i]


@leaf
def _move_offers(
    sums: np.ndarray, offers: np.ndarray, cells: np.ndarray, pool: np.ndarray, groups: int
) -> None:
    """Credit each arm of a pool with the `offers` of some cells, each a bin and a group."""
    share, first_group = SHARE_UNIT // len(pool), sums.shape[2] - 2 * groups
    for cell in cells:
        b, offered = cell // groups, offers[cell, 0]
        for slot in pool:
            if slot >= 0:
                sums[b, slot, OFFERED] += offered
                sums[b, slot, OFFERED_SQUARED] += offers[cell, 1]
                sums[b, slot, UNIFORM] += offered * share
                if groups > 1:
                    sums[b, slot, first_group + cell % groups] += offered
        offers[cell, 0] = offers[cell, 1] = 0


def kept_arms(arms: list[str], most: int | None) -> list[str]:
    """Return, sorted, the `most` arms with the lowest hashes. No later arm brings another back."""
    if most is not None and len(arms) > most:
        arms = sorted(arms, key=lambda arm: (zlib.crc32(ascii(arm).encode()), arm))[:most]
    return sorted(arms)


@dataclass(frozen=True)
class Tally:
    """The sums of one variable. A bin holds the values that are equal but for `shift` low bits."""

    name: str  # As the log spells it, or empty if that is not known.
    shift: int
    low: np.ndarray  # The lowest value that was seen in each bin.
    high: np.ndarray
    arms: list[str]
    sums: np.ndarray  # By bin, arm and field.
    texts: dict[str, str] = field(default_factory=dict)  # Of the categories in `low`.

    def plus(self, other: Self, most_bins: int, most_arms: int | None) -> Self:
        """Return the tally of the events of both, with its bins in order."""
        lows, highs = np.append(self.low, other.low), np.append(self.high, other.high)
        shift, bins, low, _ = find_bins(lows, max(self.shift, other.shift), most_bins)
        low = np.sort(low)
        bins = np.searchsorted(low, lows, "right") - 1
        high = low.copy()
        np.maximum.at(high, bins, highs)

        arms = self.arms
        if other.arms != arms:
            arms = kept_arms(list({*arms, *other.arms}), most_arms)
        slots = {arm: slot for slot, arm in enumerate(arms)}
        sums = np.zeros((len(low), len(arms), self.sums.shape[2]), np.int64)
        for part, own_bins in zip((self, other), np.split(bins, [len(self.low)]), strict=True):
            own_slots = np.array([slots.get(arm, -1) for arm in part.arms], np.int64)
            _add_cells(sums, own_bins, own_slots, part.sums)

        texts = {}
        for code in map(str, low.tolist() if self.texts or other.texts else ()):
            if spellings := [part.texts[code] for part in (self, other) if code in part.texts]:
                texts[code] = min(spellings)
        return type(self)(max(self.name, other.name), shift, low, high, arms, sums, texts)

    def emptied(self) -> Self:
        """Return a tally of the same variable with no events."""
        return replace(self, low=self.low[:0], high=self.high[:0], sums=self.sums[:0])


@kernel
def _add_cells(sums: np.ndarray, bins: np.ndarray, slots: np.ndarray, part: np.ndarray) -> None:
    for b in range(len(bins)):
        for arm in range(len(slots)):
            if slots[arm] >= 0:
                for f in range(part.shape[2]):
                    sums[bins[b], slots[arm], f] += part[b, arm, f]
