"""Evaluating a log in this process, without Spark. The numbers are those of the job."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import pyarrow as pa

from bandit_core.block import Block
from bandit_core.errors import InputError
from bandit_core.logs import audit
from bandit_core.logs.files import list_local
from bandit_core.logs.reader import Account, read_file
from bandit_core.replay.engine import advance
from bandit_core.replay.order import END, BlockRef, in_order, overlapping
from bandit_core.replay.schedule import Job
from bandit_core.replay.snapshot import Snapshot
from bandit_core.settings import Config, Settings, load_settings
from bandit_core.stats.outcome import Outcome
from bandit_core.stats.schemas import REJECTS


@dataclass(frozen=True)
class Evaluation:
    """The job's tables, in Arrow, with its verdict and warnings."""

    summary: pa.Table = field(repr=False)
    metrics: pa.Table = field(repr=False)
    comparisons: pa.Table = field(repr=False)
    rejects: pa.Table = field(repr=False)
    verdict: str
    warnings: list[str]
    _head: Snapshot = field(repr=False)

    def policy(self, label: str, seed: int = 0) -> Any:
        """Return a policy as it stood after the last event, ready to serve."""
        return self._head.policy(label, seed)


def evaluate(
    logs: str | os.PathLike[str],
    config: Config = None,
    *,
    policies: Sequence[str] | None = None,
    seeds: int | None = None,
) -> Evaluation:
    """Replay a local file, folder or glob, as `bandit-replay run` would.

    `config` is a settings file, or a dictionary of the same shape. `policies` and `seeds` act as
    `--policy` and `--seeds` do. The events are held in memory, compressed.
    """
    settings = load_settings(config, policies, seeds)
    listing = list_local(logs)
    listing.require_files(str(logs))
    store, rejects = MemoryStore(), [REJECTS.empty_table()]
    accounts = {file.name: Account() for file in listing.files}
    for name, account in accounts.items():
        for part in read_file(name, settings.log, account):
            if isinstance(part, tuple):
                store.add(*part)
            else:
                rejects.append(part)
    audit.check_reject_rate(accounts, settings.log)
    if not store.refs:
        raise InputError(f"{logs} holds no events.")
    arms = audit.common_pool(accounts)
    return store.evaluate(settings, arms, pa.concat_tables(rejects), audit.log_warnings(accounts))


class MemoryStore:
    """Blocks held in this process; see `replay.schedule.Store`."""

    parallelism = 1

    def __init__(self) -> None:
        self.refs: list[BlockRef] = []

    @classmethod
    def of(cls, blocks: Iterable[Block]) -> Self:
        """Store the blocks of one source."""
        store = cls()
        for number, block in enumerate(blocks):
            store.add(BlockRef.of(block, "", number), block)
        return store

    def add(self, ref: BlockRef, block: Block) -> None:
        self.refs.append(ref._replace(location=block.to_bytes()))

    def blocks_from(self, time: int) -> list[BlockRef]:
        return sorted(overlapping(self.refs, time, END))

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        return [
            job.work(in_order((ref, Block.from_bytes(ref.location)) for ref in job.refs))
            for job in jobs
        ]

    def evaluate(
        self,
        settings: Settings,
        arms: list[str] | None = None,
        rejects: pa.Table | None = None,
        warnings: Sequence[str] = (),
    ) -> Evaluation:
        last_event = max(ref.last_time for ref in self.refs)
        metrics, (*_, head), _ = advance(self, settings, settings.lanes, None, arms, last_event)
        outcome = Outcome.of(head, settings)
        rejects = REJECTS.empty_table() if rejects is None else rejects
        tables = outcome.summary, metrics, outcome.comparisons, rejects
        return Evaluation(*tables, outcome.verdict, [*warnings, *outcome.warnings], head)
