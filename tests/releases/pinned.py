"""What a release offered, as plain data. `python tests/releases/pinned.py FOLDER` records it.

A folder beside this file is named for the release that wrote it, and is never written again.
"""

import inspect
import json
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import typer

import bandit_core
from bandit_core import Policy
from bandit_core.settings import load_settings
from bandit_core.settings.sections import LogSection
from bandit_jobs import Results
from bandit_jobs.cli import app
from bandit_jobs.tables.schemas import PUBLIC

POOL = ["tea", "soup", "cake"]
_SIZES = {"n_arms": 3, "n_clusters": 2, "n_features": 2, "n_experts": 2, "n_arm_features": 2}
_ARGUMENTS = _SIZES | {"shared": True}


def arguments(function):
    return [
        [found.name, found.kind.name, None if found.default is found.empty else repr(found.default)]
        for found in inspect.signature(function).parameters.values()
        if not found.name.startswith("_")
    ]


def names():
    """Return each public name, with its arguments if it takes any."""
    found = {}
    for name in ("bandit_core", "bandit_jobs", "bandit_core.conformance", "bandit_core.bounds"):
        module = import_module(name)
        own = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        for key in getattr(module, "__all__", own):
            value = getattr(module, key)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[f"{name}.{key}"] = [] if is_error else arguments(value)
            for member in dir(value) if inspect.isclass(value) and not is_error else ():
                inner = getattr(value, member)
                if not member.startswith("_"):
                    takes = inspect.isroutine(inner)
                    found[f"{name}.{key}.{member}"] = arguments(inner) if takes else []
    return found


def flags():
    return {
        f"{name} {parameter.opts[0]}": [parameter.required, repr(parameter.default)]
        for name, command in typer.main.get_command(app).commands.items()
        for parameter in command.params
    }


def settings():
    """Return the default of each setting, in every section."""
    defaults = load_settings()
    sections = {
        "log": defaults.log,
        "rewards": defaults.log.rewards,
        "arm_features": defaults.arm_features,
        "replay": defaults.replay,
        "forecast": load_settings({"forecast": {}}).forecast,
        "kafka": defaults.kafka,
    }
    found = {"policy": list(defaults.policies)}
    for section, values in sections.items():
        # `[log]` is also told of the other sections, and those fields are no settings of its own.
        names = LogSection.model_fields if section == "log" else type(values).model_fields
        found |= {f"{section}.{name}": repr(getattr(values, name)) for name in names}
    return found


def columns():
    """Return the columns of each public table, as `Results` gives them for the oldest folder."""
    results = Results(Path(__file__).parents[1] / "formats" / "1")
    return {
        name: [[field.name, str(field.type)] for field in results.arrow(name).schema]
        for name in PUBLIC
    }


def play(policy, seed):
    """Play forty seeded rounds, and return their probabilities."""
    rng, played = np.random.default_rng(seed), []
    pool = POOL if isinstance(policy, Policy) else POOL[:2]
    more = {"arm_features": [[1, 0], [0, 1], [1, 1]]} if isinstance(policy, Policy) else {}
    for _ in range(40):
        x = rng.dirichlet([1] * 3, 2) if policy.context == "advice" else rng.dirichlet([1, 1])
        played.append(policy.probabilities(x, pool, **more).tolist())
        policy.update(x, pool[rng.integers(len(pool))], rng.random(), pool, **more)
    return played


def policy_classes():
    found = (getattr(bandit_core, name) for name in bandit_core.__all__)
    return [kind for kind in found if inspect.isclass(kind) and Policy in kind.__mro__[1:]]


def record(folder):
    folder.mkdir()
    played = {}
    for kind in policy_classes():
        taken = inspect.signature(kind).parameters
        with warnings.catch_warnings(action="ignore"):
            policy = kind(**{name: value for name, value in _ARGUMENTS.items() if name in taken})
        play(policy, 0)
        (folder / f"{kind.__name__}.policy").write_bytes(policy.to_bytes())
        played[kind.__name__] = play(policy, 1)[::13]
    ve = bandit_core.VE(n_features=2, horizon=60)
    play(ve, 0)
    saved = json.dumps(ve.state(), default=lambda array: {"array": array.tolist()})
    (folder / "VE.json").write_text(saved)
    played["VE"] = play(ve, 1)[::13]
    surface = {"names": names(), "flags": flags(), "settings": settings()}
    surface |= {"columns": columns(), "played": played}
    lines = [
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        + "\n }"
        for part, found in surface.items()
    ]
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
