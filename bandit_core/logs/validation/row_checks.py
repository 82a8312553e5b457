"""Checking parsed records, whatever their format: each becomes an event, a reward or a reject."""

from typing import NamedTuple

import numpy as np

from bandit_core.base.errors import InputError
from bandit_core.base.jit import kernel
from bandit_core.events.block import CHANCE_OF, Block
from bandit_core.logs import reject_reasons
from bandit_core.logs.columns.pools import with_pools
from bandit_core.logs.columns.records import Records, Rejected, narrowed
from bandit_core.logs.limits import LATEST_TIME, MAX_COUNT
from bandit_core.logs.values.cells import read_codes
from bandit_core.logs.values.times import NO_TIME
from bandit_core.settings import LogSettings


class Checked(NamedTuple):
    """`events` are still in the order of the file, and on `lines`."""

    events: Block
    lines: np.ndarray
    rewards: Block | None
    rejected: Rejected


def check(records: Records, settings: LogSettings) -> Checked:
    sound, columns = records.fault == reject_reasons.NONE, _check_values(records, settings)
    block, rewards = with_pools(records, columns, settings), np.zeros(len(sound), np.bool_)
    if settings.rewards.joins:
        rewards = _reward_rows(records, columns, sound, settings)
    usable = records.fault == reject_reasons.NONE
    records.fault[rewards] = reject_reasons.NONE
    bad, usable = np.flatnonzero(records.fault), usable & ~rewards
    rejected = Rejected(
        records.line[bad], records.fault[bad], records.text(bad) if len(bad) else []
    )
    kept = ("time", "id", "line", "paid") if rewards.any() else ()
    return Checked(
        block.take(slice(None) if usable.all() else usable),
        records.line[usable],
        Block.without_arms({name: columns[name][rewards] for name in kept}) if kept else None,
        rejected,
    )


def _reward_rows(
    records: Records, columns: dict[str, np.ndarray], sound: np.ndarray, settings: LogSettings
) -> np.ndarray:
    """Mark the rows that are no events, and yet can give one its reward."""
    has_id = columns["id"] != 0
    if settings.rewards.path and settings.holds == "events":
        records.flag(~has_id, reject_reasons.NO_ID)
        return np.zeros(len(sound), np.bool_)
    readable = sound & ~np.isin(
        records.fault, (reject_reasons.TIME, reject_reasons.TIME_RANGE, reject_reasons.REWARD)
    )
    if settings.holds == "rewards":
        records.fault[readable & ~has_id] = reject_reasons.NO_ID
        return readable & has_id
    # An impression that is merely faulty names an arm and has no reward. It stays a reject.
    own = np.isin(
        records.fault,
        (
            reject_reasons.ARM,
            reject_reasons.PROPENSITY,
            reject_reasons.EMPTY_POOL,
            reject_reasons.MEMBERSHIPS,
        ),
    )
    armless = read_codes(records.arm) == 0
    return (
        readable
        & has_id
        & ((armless & (records.fault != reject_reasons.NONE)) | own)
        & (np.nan_to_num(columns["paid"]) != 0)
    )


@np.errstate(all="ignore")
def _check_values(records: Records, settings: LogSettings) -> dict[str, np.ndarray]:
    columns = dict(records.columns)
    records.flag(columns["time"] == NO_TIME, reject_reasons.TIME)
    records.flag(
        (columns["time"] < 0) | (columns["time"] >= LATEST_TIME), reject_reasons.TIME_RANGE
    )
    if "id" in columns:
        columns["line"] = records.line
    _check_rewards(records, columns, settings)
    for name in (name for name in columns if name.startswith(CHANCE_OF)):
        records.flag(~((columns[name] >= 0) & (columns[name] <= 1)), reject_reasons.CHANCE)
    if (propensity := columns.get("propensity")) is not None:
        records.flag(np.isnan(propensity), reject_reasons.PROPENSITY)
        records.flag((propensity < 1e-12) | (propensity > 1), reject_reasons.PROPENSITY_RANGE)
        if "weight" in columns:
            columns["propensity"] = propensity / columns["weight"]
    if "memberships" in columns:
        columns["memberships"] = columns["memberships"].astype(np.float32, order="C", copy=False)
        records.flag(_unusable_memberships(columns["memberships"]), reject_reasons.MEMBERSHIPS)
    return narrowed(columns)


def _check_rewards(records: Records, columns: dict[str, np.ndarray], settings: LogSettings) -> None:
    """Scale them. With a `count` they remain the total of the row."""
    (low, high), joining = settings.reward_range, settings.rewards
    reward, count, unpaid = columns["reward"], columns.get("count", 1.0), records.unpaid
    if joining.path and settings.holds == "events":
        reward, unpaid = np.full(len(reward), np.nan), np.ones(len(reward), np.bool_)
    if joining.joins:
        if "id" not in columns:
            raise InputError("it has no event ids, by which [rewards] joins rows.")
        columns["paid"] = reward
    if unpaid is not None and joining.if_missing is not None:
        reward = np.where(unpaid, joining.if_missing * count, reward)
    if isinstance(count, np.ndarray):
        records.flag(
            ~((count >= 0) & (count <= MAX_COUNT) & (count % 1 == 0)), reject_reasons.COUNT_RANGE
        )
        records.flag((count == 0) & (np.nan_to_num(reward) == 0), reject_reasons.NO_IMPRESSIONS)
    records.columns["reward"] = reward
    reward = columns["reward"] = (reward - low * count) / (high - low) + 0.0  # Never -0.0.
    records.flag(np.isnan(reward), reject_reasons.REWARD)
    records.flag((reward < 0) | (reward > count), reject_reasons.REWARD_RANGE)


@kernel
def _unusable_memberships(rows: np.ndarray) -> np.ndarray:
    out = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        total, negative = 0.0, False
        for value in rows[i]:
            total += value
            negative |= value < 0
        out[i] = negative or not 0 < total < np.inf
    return out
