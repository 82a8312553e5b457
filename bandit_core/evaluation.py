"""Evaluating a log in this process, without Spark. The numbers are those of the job."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from bandit_core.errors import InputError
from bandit_core.logs import audit
from bandit_core.logs.files import list_local
from bandit_core.logs.local import read_log
from bandit_core.replay.engine import advance
from bandit_core.replay.repeats import Found, find_repeats
from bandit_core.replay.store import MemoryStore
from bandit_core.serving import Learned
from bandit_core.settings import Config, Settings, load_settings
from bandit_core.stats.outcome import Outcome
from bandit_core.stats.schemas import REJECTS


@dataclass(frozen=True)
class Evaluation:
    """The job's tables, in Arrow, with its verdict and warnings."""

    summary: pa.Table = field(repr=False)
    metrics: pa.Table = field(repr=False)
    comparisons: pa.Table = field(repr=False)
    experts: pa.Table = field(repr=False)
    rejects: pa.Table = field(repr=False)
    verdict: str
    warnings: list[str]
    _learned: Learned = field(repr=False)

    def policy(self, label: str, seed: int = 0) -> Any:
        """Return a policy as it stood after the last event, ready to serve."""
        return self._learned.policy(label, seed)

    def context(self, label: str, values: Mapping[str, Any]) -> Any:
        """Turn a user's values, by the log's column names, into the context that a policy takes."""
        return self._learned.context(label, values)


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
    accounts, parts = read_log(listing, settings.log)
    for part in parts:
        if isinstance(part, tuple):
            store.add(*part)
        else:
            rejects.append(part)
    audit.check_reject_rate(accounts, settings.log)
    if not store.refs:
        raise InputError(f"{logs} holds no events.")
    arms = audit.common_pool(accounts)
    repeats = find_repeats(store, [name for name, account in accounts.items() if account.has_ids])
    rejects.append(audit.repeats_table(repeats))
    result = evaluate_store(store, settings, arms, repeats)
    result._learned.accounts.extend(accounts.values())
    return replace(
        result,
        rejects=pa.concat_tables(rejects),
        warnings=audit.log_warnings(accounts) + result.warnings,
    )


def evaluate_store(
    store: MemoryStore,
    settings: Settings,
    arms: list[str] | None = None,
    repeats: Found | None = None,
) -> Evaluation:
    """Replay events that are already blocks."""
    last_event = max(ref.last_time for ref in store.refs)
    metrics, (*_, head), _ = advance(
        store, settings, settings.lanes, None, arms, last_event, repeats
    )
    outcome = Outcome.of(head, settings)
    tables = outcome.summary, metrics, outcome.comparisons, outcome.experts, REJECTS.empty_table()
    return Evaluation(*tables, outcome.verdict, outcome.warnings, Learned(head, []))
