"""Simulates policies live in a world: each serves every request, and learns from all or a share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bandit_core.base.draws import key_of, units
from bandit_core.base.jit import hot, leaf
from bandit_core.base.sums import start_new_arms
from bandit_core.events.block import Block
from bandit_core.forecast.chunks import Traffic
from bandit_core.policies.parts.rule import call_explore, call_prepare, call_score
from bandit_core.policies.parts.scores import play_best
from bandit_core.policies.plugin import Plugin
from bandit_core.replay.contexts import Contexts
from bandit_core.replay.kernel import DUE, Learner, Work, deliver, enqueue, record_length, view_of
from bandit_core.replay.lane import Lane
from bandit_core.replay.profile import Profile
from bandit_core.settings import LaneKey, Settings, microseconds

REQUESTS, UNIFORM, BEST, LOGGER, PAID, EARNED = range(6)
"""A window's sums: its requests; the mean rewards of uniform, the best arm and the logged arm; the
logged rewards themselves; and from `EARNED` on, the mean reward of each policy."""

_PER_BATCH, _LARGEST_BATCH = 100_000, 64
_SALT = 1 << 21


class Requests(NamedTuple):
    """Simulated requests, with the true mean reward of every arm."""

    time: np.ndarray
    pool: np.ndarray
    pool_starts: np.ndarray
    means: np.ndarray  # By place in the pool and request.
    learning: np.ndarray  # The others get the policy's best arm, and teach it nothing.
    before: int  # The number of earlier requests.
    draw: int
    noise: float
    delay: int


@hot
def _batch_at(number: int) -> int:
    """Return how many requests share one update of the policy, once `number` have been served.

    Preparing a policy costs more than all else. After 200,000 requests one more teaches next to
    nothing, so feedback then waits for at most a hundred-thousandth of the requests so far.
    """
    batch = 1
    while batch < _LARGEST_BATCH and number >= 2 * batch * _PER_BATCH:
        batch *= 2
    return batch


@leaf
def serve(
    learner: Learner,
    requests: Requests,
    slots: np.ndarray,
    features: np.ndarray,
    x: np.ndarray,
    scoring: bool,
    work: Work,
    first: int,
    earned: np.ndarray,
) -> int:
    """Serve from request `first` on, and return where it stopped, as `replay.kernel.replay` does.

    `earned` receives the mean reward of the policy's probabilities, which is steadier than the draw.
    """
    time, queue, ends = requests.time, learner.queue, learner.ends
    room = record_length(len(work.p), len(x), work.arm_features.shape[1])
    prepared, context = -1, work.x[: len(x)]
    while first < len(time):
        batch = _batch_at(requests.before + first)
        into = (requests.before + first) % batch
        if into == 0 and ends[0] < ends[1] and queue[ends[0] + DUE] <= time[first]:
            if not deliver(learner, time[first], work):
                break
            prepared = -1
        pool = requests.pool[first]
        start, stop = requests.pool_starts[pool], requests.pool_starts[pool + 1]
        view = view_of(learner, slots[start:stop], features[start:stop], work)
        if pool != prepared:
            start_new_arms(learner.rows, learner.known, view.pool, learner.averaged)
            call_prepare(learner.rule.prepare, (view,))
            prepared = pool
        # Requests are scored together until the policy may change: at a batch's end, if any wait.
        last, limit = first + 1, min(len(time), first + work.scores.shape[1])
        waiting = ends[0] < ends[1] or requests.learning[first]
        while last < limit and requests.pool[last] == pool:
            if waiting and (requests.before + last) & (batch - 1) == 0:
                break
            waiting |= requests.learning[last]
            last += 1
        if scoring or not requests.learning[first]:
            call_score(learner.rule.score, (view, x, first, last - first, work.scores))

        column, p = work.column[: stop - start], work.p[: stop - start]
        for i in range(np.uint64(first), np.uint64(last)):
            if ends[1] + room > len(queue):
                return np.int64(i)  # type: ignore[return-value]
            for d in range(len(x)):
                context[d] = x[d, i]
            for j in range(len(p)):
                column[j] = work.scores[j, i - np.uint64(first)]
            if requests.learning[i] or learner.always_explores:
                call_explore(learner.rule.explore, (view, context, column, p))
            else:
                play_best(column, 0.0, p)
            bits = key_of(-3 - requests.draw, requests.before + np.int64(i))  # type: ignore[arg-type]
            arm_draw, reward_draw = (
                np.int64(bits >> np.uint64(32)) * 2.0**-32,
                np.int64(bits & np.uint64(2**32 - 1)),
            )
            total, below, arm = 0.0, 0.0, 0
            for j in range(len(p)):
                total += p[j] * requests.means[j, i]
                below += p[j]
                arm += below <= arm_draw
            while arm and (arm == len(p) or not p[arm]):  # The sum may fall a little short of 1.
                arm -= 1
            earned[i], mean = total, np.float64(requests.means[arm, i])
            reward = requests.noise * (reward_draw < mean * 2.0**32) + (1 - requests.noise) * mean
            if requests.learning[i]:
                enqueue(learner, time[i] + requests.delay, view, context, p, arm, reward)
        first = last
    return first


def _earnings(lane: Lane, block: Block, requests: Requests, x: np.ndarray) -> np.ndarray:
    """Let a lane serve `requests`, whose pools are those of `block`."""
    earned, scoring = np.empty(len(block)), not isinstance(lane.policy, Plugin)

    def step(
        learner: Learner, slots: np.ndarray, features: np.ndarray, work: Work, first: int
    ) -> int:
        return serve(learner, requests, slots, features, x, scoring, work, first, earned)

    lane.drive(block, len(x), _LARGEST_BATCH, step)
    return earned


class LiveRun:
    """The policies `keys`, which share a seed, and their sums by the start of each window.

    They explore and learn on a random `learn_fraction` of the requests, and are greedy on the rest.
    """

    def __init__(
        self, profile: Profile, settings: Settings, keys: list[LaneKey], learn_fraction: float = 1.0
    ) -> None:
        assert settings.forecast
        self._learn_fraction = learn_fraction
        self.windows: dict[int, np.ndarray] = {}
        self._lanes = [
            Lane.fresh(key, settings.policies[key.policy], profile.shape) for key in keys
        ]
        self._traffic, self._draw, self._served = (
            Traffic(settings.forecast.traffic),
            keys[0].seed,
            0,
        )
        self._minimises = settings.log.minimises
        self._length = microseconds(settings.replay.window)
        self._delay = microseconds(settings.replay.feedback_delay)

    def feed(self, events: Block, contexts: Contexts, all_means: np.ndarray, noise: float) -> None:
        """Serve the requests that `events` stand for. See `World` for the means and the noise."""
        for rows, time in self._traffic.requests(events):
            pool, means = events.columns["pool"][rows], np.ascontiguousarray(all_means[:, rows])
            block = replace(events, columns={"time": time})
            numbers = np.arange(self._served, self._served + len(time), dtype=np.uint64)
            learning = units(numbers, _SALT + self._draw) < self._learn_fraction
            requests = Requests(
                time,
                pool,
                block.pool_starts,
                means,
                learning,
                self._served,
                self._draw,
                noise,
                self._delay,
            )
            logged = means[events.columns["arm"][rows], np.arange(len(time))]
            uniform = means.sum(axis=0, dtype=np.float64) / block.pool_sizes()[pool]
            best = means.max(axis=0)
            if self._minimises:  # Places beyond a pool's size hold 0, which is no arm's cost.
                offered = np.arange(len(means))[:, None] < block.pool_sizes()[pool]
                best = means.min(axis=0, where=offered, initial=1.0)
            found = [np.ones(len(time)), uniform, best, logged, events.columns["reward"][rows]]
            for lane in self._lanes:
                x = np.ascontiguousarray(contexts[lane.context][:, rows])
                found.append(_earnings(lane, block, requests, x))
            _add_by_window(self.windows, time - time % self._length, found)
            self._served += len(time)


class Deployments:
    """Live runs in both ways of deploying: with all traffic learning, and with `learn_fraction`."""

    def __init__(self, profile: Profile, settings: Settings, keys: list[LaneKey]) -> None:
        fractions = dict.fromkeys((1.0, settings.replay.learn_fraction))
        self._runs = [LiveRun(profile, settings, keys, fraction) for fraction in fractions]

    def feed(self, events: Block, contexts: Contexts, all_means: np.ndarray, noise: float) -> None:
        for run in self._runs:
            run.feed(events, contexts, all_means, noise)

    def starts(self) -> list[int]:
        """Return the start of each window."""
        return list(self._runs[0].windows)

    def sums(self) -> np.ndarray:
        """Return the sums by way of deploying, window and field."""
        return np.array([list(run.windows.values()) for run in (self._runs[0], self._runs[-1])])


def _add_by_window(
    windows: dict[int, np.ndarray], starts: np.ndarray, found: list[np.ndarray]
) -> None:
    """Add each of `found` to the sums of the windows that `starts` assigns its values to."""
    firsts = np.flatnonzero(np.diff(starts, prepend=-1))
    sums = np.array([np.add.reduceat(values, firsts, dtype=np.float64) for values in found])
    for start, added in zip(starts[firsts].tolist(), sums.T, strict=True):
        windows[start] = windows.get(start, 0.0) + added
