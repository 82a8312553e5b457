"""Fits the forecast's reward model, lets held-out loss choose its family, and draws worlds."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from bandit_core.events.store import Stored
from bandit_core.forecast import check
from bandit_core.forecast.basis import Basis
from bandit_core.forecast.chunks import even_chunks
from bandit_core.forecast.regression import Regression, log_loss
from bandit_core.forecast.sample import Sample
from bandit_core.forecast.trees import TreeBooster
from bandit_core.forecast.world import World, tree_inputs
from bandit_core.replay.profile import Profile

_STEPS, _LONGEST_STEP = 4000, 512
_MAX_UNIFORM_WEIGHT = 100.0


class Model(NamedTuple):
    """The fitted model: its draws, and how well it did. Losses are mean log losses, held out."""

    worlds: list[World]
    family: str
    loss: float
    constant_loss: float
    events: int
    arms_differ: bool  # If that is not shown, no interval may rule out that they pay alike.
    doubts: list[str]


def fit_model(profile: Profile, start: int, draws: int, stored: Stored) -> Model:
    """A task: fit the events from the time `start` on, of which there is at least one."""
    with threadpool_limits(1):
        return _fit(Sample.of(even_chunks(stored, profile, start), profile), draws)


def _fit(sample: Sample, draws: int) -> Model:
    """Fit on the training events, check on the held-out ones, refit on all, and draw."""
    basis, held_out, reward = Basis(sample), sample.held_out(), sample.reward
    regression = Regression(basis, basis.of_sample(sample), sample.arm, reward, len(sample.arms))
    weight = sample.weight
    effective = _effective_weights(sample, weight)
    regression.fit(effective * ~held_out)
    if _is_confounded(sample, regression.log_odds):
        weight = weight * np.minimum(sample.uniform_weight, _MAX_UNIFORM_WEIGHT)
        effective = _effective_weights(sample, weight)
        regression.fit(effective * ~held_out)

    booster = TreeBooster(tree_inputs(basis, sample.x.T, sample.time), sample.arm, reward)
    rounds, boosted = booster.choose_rounds(regression.log_odds, effective, held_out)
    rate = (weight @ (reward * ~held_out) + 0.5) / (weight @ ~held_out + 1)
    constant, linear, with_trees = (
        log_loss(log_odds, reward) * weight * held_out
        for log_odds in (
            np.full(len(reward), np.log(rate / (1 - rate))),
            regression.log_odds,
            boosted,
        )
    )
    # The trees stopped where they looked best, so they must win by more than chance. On a large
    # log, where they would take most of the time, they must win beyond doubt.
    if not _exceeds_chance(linear - with_trees, 1.5 if sample.events <= 2_000_000 else 4):
        rounds = 0
    loss = with_trees if rounds else linear
    # An arm needs few events of its own where its features clearly tell how it pays.
    doubts = [] if regression.shows_features_to_matter() else check.thin_arms(sample)
    if _exceeds_chance(loss - constant, 3):
        doubts.append("the model predicts held-out rewards worse than a constant does")
    tested = expit(boosted if rounds else regression.log_odds)
    unfitted = weight * held_out if rounds else weight  # Trees hide the errors that they grew on.
    doubts += check.missed_changes(sample, unfitted, tested)
    doubts += check.missed_features(sample, basis.left_out(sample), unfitted, tested)

    regression.fit(effective)
    mean, units = expit(regression.log_odds), np.unique(sample.unit_key, return_inverse=True)[1]
    noise = 1.0
    if not np.isin(reward, (0, 1)).all():
        noise = min(
            np.sqrt(weight @ np.square(reward - mean) / (weight @ (mean * (1 - mean)))), 1.0
        )
    slots = {name: slot for slot, name in enumerate(sample.arms)}
    step = int(np.clip(sample.events // _STEPS, 1, _LONGEST_STEP))
    rng, worlds = np.random.default_rng(0), []
    for _, weights in zip(range(draws), regression.draws(rng), strict=False):
        resampled = effective * rng.poisson(size=units.max() + 1)[units]
        trees = booster.fit(regression.log_odds, resampled, rounds) if rounds else {}
        worlds.append(World(basis, slots, weights, trees, float(noise), step))
    family, total = "regression and trees" if rounds else "regression", weight @ held_out or np.nan
    return Model(
        worlds,
        family,
        loss.sum() / total,
        constant.sum() / total,
        sample.events,
        regression.shows_arms_to_differ(),
        doubts,
    )


def _effective_weights(sample: Sample, weight: np.ndarray) -> np.ndarray:
    """Scale each arm's weights to the number of coin tosses that would tell as much.

    That is the events themselves, unless they were sampled, their rewards are not 0 or 1, or users
    keep their arm.
    """
    arm, reward = sample.arm, sample.reward
    means = (np.bincount(arm, weight * reward) / np.maximum(np.bincount(arm, weight), 1e-300))[arm]
    _, firsts, together = np.unique(sample.unit_key + arm.astype(np.uint64), True, True)
    found = np.bincount(arm[firsts], np.square(np.bincount(together, weight * (reward - means))))
    expected = np.bincount(arm, weight * means * (1 - means))
    overall = max(found.sum() / expected.sum(), 1e-3) if expected.sum() > 1e-9 else 1.0
    return weight * ((expected + 5 * overall) / (found + 5 * overall**2))[arm]


def _is_confounded(sample: Sample, log_odds: np.ndarray) -> bool:
    """Say whether arms pay differently where the logger seldom shows them, which the context misses.

    Only weighting by the propensities then makes the model fair to other policies.
    """
    uniform_weight = np.minimum(sample.uniform_weight, _MAX_UNIFORM_WEIGHT)
    errors = (
        (uniform_weight - uniform_weight.mean()).round(6)
        * sample.weight
        * (sample.reward - expit(log_odds))
    )
    return _exceeds_chance(errors, 3) or _exceeds_chance(-errors, 3)


def _exceeds_chance(terms: np.ndarray, errors: float) -> bool:
    """Say whether the sum of `terms` is more than so many standard `errors` above 0."""
    return bool(terms.sum() > errors * np.sqrt(terms @ terms))
