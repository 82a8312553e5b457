"""What the replay needs of the place where events are kept, and the one that needs no Spark."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self

from bandit_core.events.block import Block
from bandit_core.events.order import BLOCK, END, BlockRef, overlapping

Stored = Iterator[tuple[BlockRef, Block]]


class BlobStore(Protocol):
    """Parcels by name: bytes that tasks leave for later ones, and that would swamp the driver."""

    def __getitem__(self, name: str, /) -> bytes: ...

    def __setitem__(self, name: str, blob: Any, /) -> None: ...

    def __delitem__(self, name: str, /) -> None: ...


class Task(NamedTuple):
    """Work on some blocks, which it is given in the order of `refs`.

    With `parcels` it is also given a shelf, on which it finds those and may leave others.
    """

    refs: list[BlockRef]
    work: Callable[..., Any]
    blobs: list[str] | None = None

    def do(self, stored: Stored, blob_store: BlobStore) -> Any:
        return self.work(stored) if self.blobs is None else self.work(stored, blob_store)


class Store(Protocol):
    """Stored events, and a way to run tasks on them: in this process, or on an engine."""

    blob_store: BlobStore

    @property
    def parallelism(self) -> int: ...

    def blocks_from(self, time: int, kinds: Collection[str] = (BLOCK,)) -> list[BlockRef]:
        """Return, sorted, the blocks that reach `time` or beyond."""

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        """Return the result of each task."""


class MemoryStore:
    """Blocks held in this process, compressed."""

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
        self.refs.append(ref._replace(location=block.to_bytes()))

    def blocks_from(self, time: int, kinds: Collection[str] = (BLOCK,)) -> list[BlockRef]:
        return sorted(ref for ref in overlapping(self.refs, time, END) if ref.kind in kinds)

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        return [
            task.do(((ref, Block.from_bytes(ref.location)) for ref in task.refs), self.blob_store)
            for task in tasks
        ]
