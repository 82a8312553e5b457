"""The forecast and the replay, against live runs in worlds whose truth is known.

python benchmarks/forecasts.py LOGS [WORLD | FILE_OF_LABELLED_ROWS.tsv.gz | alike ...] [OPTIONS]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import forecast_worlds as worlds
from bandit_core.evaluation.in_process import evaluate_store
from bandit_core.events.store import MemoryStore
from bandit_core.settings import load_settings

LEARNERS = ["exp4p", "exp4", "epsilon_greedy", "linucb", "thompson", "squarecb"]
WORLDS = ["ageing", "curved", "stepped", "greedy_logger", "knowing_logger", "switching"]
WORLDS += ["front_page", "repeat_users", "wide", "alike"]
EVENTS = 100_000


def evaluated(known, policies=LEARNERS, seeds=1, learn_fraction=1, **forecast):
    config = {"replay": {"learn_fraction": learn_fraction, "window": "1d"}, "forecast": forecast}
    if "user" in known.block.columns:
        config["log"] = {"user": "user"}
    settings = load_settings(config, policies, seeds)
    return evaluate_store(MemoryStore.of([known.block]), settings), settings


def covers(rows, name, truth):
    return ((rows[f"{name}_low"] <= truth) & (truth <= rows[f"{name}_high"])).mean()


def against_live(make, logs, policies=LEARNERS, learn_fraction=0.1, seeds=8, runs=16, **forecast):
    """Return a row for each log: mean errors in multiples of uniform's reward, and coverages."""
    found = []
    for seed in range(logs):
        known = make(np.random.default_rng([12, seed]))
        result, settings = evaluated(known, policies, seeds, learn_fraction, **forecast)
        (truth, split), rows = known.live(settings, runs), result.forecast.to_pandas()
        learning = result.summary.to_pandas().query("bucket == 'learning'")
        replayed = learning.groupby("policy").normalized_ectr.mean()[policies].to_numpy()
        found.append(
            {
                "replay": np.abs(replayed - truth).mean(),
                "forecast": np.abs(rows.normalized_value - truth).mean(),
                "split": np.abs(rows.split_normalized_value - split).mean(),
                "covers": covers(rows, "normalized_value", truth),
                "split_covers": covers(rows, "split_normalized_value", split),
                "value_covers": covers(rows, "value", truth * known.uniform),
                "radius": (rows.normalized_value_high - rows.normalized_value_low).mean() / 2,
                "trusted": rows.trusted[0],
                "trees": "trees" in rows.model[0],
            }
        )
    return pd.DataFrame(found)


def when_arms_pay_alike(logs, events=EVENTS, policies=LEARNERS):
    """Return how often some policy is forecast to beat uniform, and how often that is trusted."""
    tables = (
        evaluated(worlds.alike(np.random.default_rng([13, seed]), events), policies)[
            0
        ].forecast.to_pandas()
        for seed in range(logs)
    )
    return np.mean(
        [[(rows.normalized_value_low > 1).any(), rows.trusted[0]] for rows in tables], axis=0
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("logs", type=int)
    parser.add_argument("worlds", nargs="*", default=WORLDS)
    parser.add_argument("--policies", default=",".join(LEARNERS))
    parser.add_argument("--events", type=int, default=EVENTS)
    parser.add_argument("--learn-fraction", type=float, default=0.1)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--runs", type=int, default=16, help="live runs for each truth")
    arguments = parser.parse_args()
    logs, policies = arguments.logs, arguments.policies.split(",")
    for name in arguments.worlds:
        if name == "alike":
            beats, trusted = when_arms_pay_alike(logs, arguments.events, policies)
            print(
                f"alike: a policy beats uniform in {beats:.1%}; trusted {trusted:.0%}", flush=True
            )
            continue
        make = (
            partial(getattr(worlds, name), count=arguments.events)
            if name in WORLDS
            else partial(worlds.labelled, path=Path(name))
        )
        means = against_live(
            make, logs, policies, arguments.learn_fraction, arguments.seeds, arguments.runs
        ).mean()
        print(f"{Path(name).name}:", *(f"{k} {v:.3f}" for k, v in means.items()), flush=True)
