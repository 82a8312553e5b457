"""Rewards that a learner has earned and not yet been told of."""

from collections.abc import Iterator

import numpy as np

from bandit_core.replay.kernel import DUE, POOL, SIZE, WIDTH, record_length


class FeedbackQueue:
    """The kernel's queue of records, oldest first. `features` is the number of arm features."""

    def __init__(self, features: int, records: np.ndarray | None = None) -> None:
        self.features = features
        self.buffer = np.empty(0) if records is None else records.copy()
        self.ends = np.array([0, len(self.buffer)])

    def records(self) -> np.ndarray:
        """Return the waiting records, as one flat array."""
        return self.buffer[self.ends[0] : self.ends[1]]

    def reserve(self, length: int) -> None:
        """Make room for `length` more numbers."""
        if self.ends[1] + length > len(self.buffer):
            waiting = self.records()
            self.buffer = np.concatenate([waiting, np.empty(len(waiting) + 2 * length)])
            self.ends[:] = 0, len(waiting)

    def due_pool(self, now: int) -> np.ndarray | None:
        """Return the slots of the oldest record's pool, if that record is due."""
        waiting = self.records()
        if len(waiting) and waiting[DUE] <= now:
            return next(self._pools(waiting)).astype(np.int32)
        return None

    def extend(self, other: "FeedbackQueue", slots: np.ndarray) -> None:
        """Append later records, whose arm in slot s has the slot `slots[s]` here."""
        added = other.records()
        self.reserve(len(added))
        copy = self.buffer[self.ends[1] : self.ends[1] + len(added)]
        copy[:] = added
        for pool in self._pools(copy):
            pool[:] = slots[pool.astype(np.int32)]
        self.ends[1] += len(added)

    def _pools(self, records: np.ndarray) -> Iterator[np.ndarray]:
        """Yield a view of each record's pool."""
        while len(records):
            size = int(records[SIZE])
            yield records[POOL : POOL + size]
            records = records[record_length(size, int(records[WIDTH]), self.features) :]
