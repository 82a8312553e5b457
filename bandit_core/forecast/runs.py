"""Runs a forecast as tasks: one fits the model, then each policy runs live in each draw of it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bandit_core.base.errors import InputError
from bandit_core.events.order import BlockRef
from bandit_core.events.store import Store, Stored, Task
from bandit_core.forecast.check import ModelErrors, PairedReplays, disagreements
from bandit_core.forecast.chunks import even_chunks
from bandit_core.forecast.fitting import Model, fit_model
from bandit_core.forecast.live import EARNED, Deployments
from bandit_core.forecast.world import World
from bandit_core.replay.contexts import Contexts
from bandit_core.replay.profile import Profile
from bandit_core.settings import LaneKey, Settings


class LiveResult(NamedTuple):
    """What some policies earned in one world."""

    starts: list[int]  # Of the windows.
    sums: np.ndarray  # See `Deployments.sums`.
    replays: np.ndarray  # See `PairedReplays.sums`.


def run_live(
    world: World,
    keys: list[LaneKey],
    settings: Settings,
    profile: Profile,
    start: int,
    events: int,
    stored: Stored,
) -> LiveResult:
    """A task: run some policies over the `events` from `start` on. Their seed is the world's number."""
    live = Deployments(profile, settings, keys)
    replays = PairedReplays(profile, settings, keys, events)
    with threadpool_limits(1):
        for chunk in even_chunks(stored, profile, start):
            contexts = Contexts(chunk.block, profile)
            means = world.means(chunk.block, contexts, profile)
            replays.feed(chunk, means, world.noise)
            live.feed(chunk.block, contexts, means, world.noise)
    return LiveResult(live.starts(), live.sums(), replays.sums())


class Runs(NamedTuple):
    """The sums of all live runs, and the model that they ran in."""

    starts: np.ndarray  # Of the windows.
    sums: np.ndarray  # By draw, way of deploying, window, and the fields of `live`.
    model: Model  # With all doubts.
    errors: ModelErrors


def run_forecast(
    store: Store, refs: list[BlockRef], settings: Settings, profile: Profile, start: int
) -> Runs:
    """Forecast every policy on the events from the time `start` on."""
    assert settings.forecast
    draws, labels = settings.forecast.draws, list(settings.policies)
    (model,) = store.run([Task(refs, partial(fit_model, profile, start, draws))])
    # Policies that share a task share the world's means, so they are parted only to fill the cores.
    width = min(-(-store.parallelism // draws), len(labels))
    shares = [[labels[i] for i in share] for share in np.array_split(range(len(labels)), width)]
    tasks = [
        Task(
            refs,
            partial(
                run_live,
                world,
                [LaneKey(label, draw) for label in share],
                settings,
                profile,
                start,
                model.events,
            ),
        )
        for draw, world in enumerate(model.worlds)
        for share in shares
    ]
    results = store.run(tasks)
    if not (starts := results[0].starts):
        raise InputError(f"[forecast]: `traffic` leaves no request of {model.events:,} events.")
    sums, replays = [], []
    for first in range(0, len(results), width):
        parts = [result.sums for result in results[first : first + width]]
        sums.append(np.dstack([parts[0], *(part[..., EARNED:] for part in parts[1:])]))
        replays.append(
            np.concatenate([result.replays for result in results[first : first + width]])
        )
    doubts = [*model.doubts, *disagreements(labels, np.array(replays), settings)]
    model = model._replace(worlds=[], doubts=doubts)
    return Runs(np.array(starts), np.array(sums), model, ModelErrors.of(np.array(replays)))
