"""Stored blocks as stretches of ordered events, with the keys and draws of each."""

from collections.abc import Iterator

import numpy as np

from bandit_core.base.draws import event_keys, split_events
from bandit_core.estimators.inputs import Split
from bandit_core.events.block import Block
from bandit_core.events.order import BEGINNING, in_order
from bandit_core.events.store import Stored
from bandit_core.replay.profile import Profile
from bandit_core.settings import ReplaySettings

_CELLS = 1 << 21  # Events × (arms + context) at a time: what all lanes share stays cached.


def most_at_once(block: Block, profile: Profile) -> int:
    per_event = block.pool_sizes().max() * profile.shape.n_experts + profile.shape.n_features
    return max(_CELLS // int(per_event), 1)


def stretches(
    stored: Stored, profile: Profile, start: int, end: int, window: int
) -> Iterator[tuple[Block, np.ndarray]]:
    """Cut the events from `start` on into pieces that cross neither `end` nor a window's border."""
    last_time, last_rank = BEGINNING, 0
    for block in map(profile.completed, in_order(stored, profile.shuffle)):
        first, most = int(np.searchsorted(block.time, start)), most_at_once(block, profile)
        while first < len(block):
            now = int(block.time[first])
            border = now - now % window + window
            last = int(np.searchsorted(block.time, min(border, end) if now < end else border))
            piece = block.take(slice(first, min(last, first + most)))
            keys = np.empty(len(piece), np.uint64)
            last_rank, last_time = (
                event_keys(piece.time, last_time, last_rank, keys),
                piece.time[-1],
            )
            yield piece, keys
            first += len(piece)


def owners_of(block: Block, keys: np.ndarray) -> np.ndarray:
    """Return what decides each event's bucket and group: its user, or else its key."""
    users = block.columns.get("user")
    return keys if users is None else np.where(users, users, keys)


def split_of(keys: np.ndarray, owners: np.ndarray, seed: int, settings: ReplaySettings) -> Split:
    split = Split(np.empty(len(keys), np.bool_), np.empty(len(keys)))
    split_events(keys, seed, settings.learn_fraction, *split)
    if owners is not keys:  # The bucket is the user's, and the draw still the event's.
        split_events(owners, seed, settings.learn_fraction, split.learning, np.empty(len(keys)))
    return split
