"""Reaches a later state without a full replay, since only learning events change a lane.

`skim` keeps the learning events of a span of whole windows, and can run on many spans in parallel.
`learn` then trains on what they kept, in order.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from bandit_core.base.packing import Tree, pack, unpack
from bandit_core.base.simd import RUN
from bandit_core.estimators.inputs import Events, Split
from bandit_core.events.block import Block, concatenate
from bandit_core.events.store import BlobStore, Stored
from bandit_core.replay.chunks import max_chunk_size, ordered_chunks, split_of, unit_keys_of
from bandit_core.replay.contexts import Contexts
from bandit_core.replay.log_stats import LogStats, relative_propensities
from bandit_core.replay.partition import Partition
from bandit_core.replay.profile import Profile
from bandit_core.settings import ReplaySettings, microseconds

_BATCH_EVENTS = 1 << 18


def blobs_of(name: str, seeds: Iterable[int]) -> list[str]:
    """Name a skim's blobs: one for the log's statistics, and one for each seed."""
    return [f"{name}-{part}" for part in ("log", *seeds)]


def skim(
    name: str,
    profile: Profile,
    settings: ReplaySettings,
    seeds: Sequence[int],
    span: tuple[int, int],
    stored: Stored,
    blob_store: BlobStore,
) -> None:
    """Store each seed's learning events within `span`, and the log's statistics, as blobs."""
    blobs = {blob: bytearray() for blob in blobs_of(name, seeds)}
    for batch in _batches(profile, settings, seeds, span, stored):
        for blob, data in zip(blobs.values(), map(pack, batch), strict=True):
            blob += len(data).to_bytes(8)
            blob += data
    for blob_name, blob in blobs.items():
        blob_store[blob_name] = blob


def _batches(
    profile: Profile,
    settings: ReplaySettings,
    seeds: Sequence[int],
    span: tuple[int, int],
    stored: Stored,
) -> Iterator[list[Tree]]:
    """Yield the events of `span` in batches, each with one part for each of `blobs_of`."""
    log_stats, length = LogStats(profile.shape.n_clusters), microseconds(settings.window)
    windows: list[Tree] = []
    relatives: list[np.ndarray] = []
    kept: list[list[Block]] = [[] for _ in seeds]
    count, window = 0, -1

    def batch() -> list[Tree]:
        log = {"windows": windows, "relative": np.concatenate(relatives) if relatives else None}
        return [log, *(concatenate(blocks).state() if blocks else {} for blocks in kept)]

    for block, keys in ordered_chunks(stored, profile, *span, length):
        if block.time[0] >= span[1]:
            break
        if window != block.time[0] // length:
            windows.append(log_stats.close())
            window = block.time[0] // length
        log_stats.count(block, Events.of(block, None, None), Contexts(block, profile)["cluster"])
        if (relative := relative_propensities(block)) is not None:
            relatives.append(relative)
        unit_keys = unit_keys_of(block, keys)
        for seed, blocks in zip(seeds, kept, strict=True):
            learning, draw = split_of(keys, unit_keys, seed, settings)
            # The last event stays too, since it is when feedback that is due arrives.
            rows = np.append(np.flatnonzero(learning[:-1]), len(block) - 1)
            blocks.append(block.take(rows))
            blocks[-1].columns.update(learning=learning[rows], draw=draw[rows])
            if relatives:
                blocks[-1].columns["row"] = count + rows
        count += len(block)
        if count >= _BATCH_EVENTS or sum(map(len, kept[0])) >= max_chunk_size(block, profile):
            yield batch()
            count, windows, relatives, kept = 0, [], [], [[] for _ in seeds]
    windows.append(log_stats.close())
    yield batch()


def learn(partition: Partition, name: str, settings: ReplaySettings, blob_store: BlobStore) -> None:
    """Train a partition on the skim `name`. Its sums by group are left as they were."""
    by_seed = {s: list(lanes) for s, lanes in groupby(partition.lanes, lambda lane: lane.key.seed)}
    log_stats = partition.log_stats
    batches = (_unpacked(blob_store[blob]) for blob in blobs_of(name, by_seed))
    for log, *kept in zip(*batches, strict=True):
        for window in log["windows"]:
            log_stats.add(window)
        accept_thresholds = (
            None
            if log["relative"] is None
            else log_stats.acceptance.accept_thresholds(log["relative"])
        )
        for lanes, fields in zip(by_seed.values(), kept, strict=True):
            if not fields:
                continue
            block = Block.from_state(fields)
            accept_threshold = (
                None if accept_thresholds is None else accept_thresholds[block.columns["row"]]
            )
            events = Events.of(block, accept_threshold, settings.acceptance)
            split = Split(block.columns["learning"], block.columns["draw"])
            contexts = Contexts(block, partition.profile)
            for lane in lanes:
                lane.decide(block, events, split, contexts[lane.context], settings, RUN)


def _unpacked(blob: bytes) -> Iterator[Tree]:
    """Yield the batches of a blob, in which each follows its length."""
    rest = memoryview(blob)
    while rest:
        end = 8 + int.from_bytes(rest[:8])
        yield unpack(rest[8:end])
        rest = rest[end:]
