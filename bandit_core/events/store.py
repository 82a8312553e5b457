"""The interface through which the replay reads stored events, and its in-memory implementation."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple, Protocol, Self

from bandit_core.events.block import Block
from bandit_core.events.order import BLOCK, END, BlockRef, overlapping

Stored = Iterator[tuple[BlockRef, Block]]


class BlobStore(Protocol):
    """Blobs by name: bytes that tasks pass to later tasks, too large to go through the driver."""

    def __getitem__(self, name: str, /) -> bytes: ...

    def __setitem__(self, name: str, blob: Any, /) -> None: ...

    def __delitem__(self, name: str, /) -> None: ...


class Task(NamedTuple):
    """A function to run on some blocks, which it is given in the order of `refs`.

    If `blobs` is not None, it is also given a blob store, which has those blobs and takes new ones.
    """

    refs: list[BlockRef]
    work: Callable[..., Any]
    blobs: list[str] | None = None

    def do(self, stored: Stored, blob_store: BlobStore) -> Any:
        """Run the task on its loaded blocks."""
        return self.work(stored) if self.blobs is None else self.work(stored, blob_store)


class Store(Protocol):
    """Stored events, and a way to run tasks on them: in this process, or on an engine."""

    blob_store: BlobStore

    @property
    def parallelism(self) -> int:
        """How many tasks can run at once."""

    def blocks_from(self, time: int, kinds: Collection[str] = (BLOCK,)) -> list[BlockRef]:
        """Return, sorted, the blocks that reach `time` or beyond."""

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """Return the result of each task."""


class MemoryStore:
    """A `Store` that holds compressed blocks in this process, and runs tasks one by one."""

    parallelism = 1

    def __init__(self) -> None:
        self.refs: list[BlockRef] = []
        self.blob_store: BlobStore = {}

    @classmethod
    def of(cls, blocks: Iterable[Block]) -> Self:
        """Store the blocks of one source."""
        store = cls()
        for number, block in enumerate(blocks):
            store.add(BlockRef.of(block, "", number), block)
        return store

    def add(self, ref: BlockRef, block: Block) -> None:
        """Compress and store a block."""
        self.refs.append(ref._replace(location=self._put(block.to_bytes())))

    def blocks_from(self, time: int, kinds: Collection[str] = (BLOCK,)) -> list[BlockRef]:
        return sorted(ref for ref in overlapping(self.refs, time, END) if ref.kind in kinds)

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        return [task.do(map(self._opened, task.refs), self.blob_store) for task in tasks]

    def _opened(self, ref: BlockRef) -> tuple[BlockRef, Block]:
        return ref, Block.from_bytes(self._get(ref.location))

    def _put(self, data: bytes) -> Any:
        """Keep a block's bytes, and return what `_get` finds them by."""
        return data

    def _get(self, location: Any) -> bytes:
        return location


class FileStore(MemoryStore):
    """A `MemoryStore` whose blocks lie in an open temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__()
        self._file = file

    def _put(self, data: bytes) -> tuple[int, int]:
        return self._file.seek(0, os.SEEK_END), self._file.write(data)

    def _get(self, location: tuple[int, int]) -> bytes:
        self._file.seek(location[0])
        return self._file.read(location[1])
