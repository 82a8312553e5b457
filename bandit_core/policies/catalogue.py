"""The policies that settings can name, and how one is built for a log."""

import inspect
import warnings
from dataclasses import asdict, dataclass
from typing import Any

from bandit_core.errors import InputError, suggest
from bandit_core.policies.base import Policy
from bandit_core.policies.epsilon_greedy import EpsilonGreedy
from bandit_core.policies.exp4 import ClusterExp4, Exp4
from bandit_core.policies.exp4p import ClusterExp4P, Exp4P
from bandit_core.policies.exponential import UniformWarning
from bandit_core.policies.uniform import Uniform

POLICIES: dict[str, type[Policy]] = {
    "exp4p": ClusterExp4P,
    "exp4": ClusterExp4,
    "epsilon_greedy": EpsilonGreedy,
    "uniform": Uniform,
}
ON_ADVICE: dict[str, type[Policy]] = {"exp4p": Exp4P, "exp4": Exp4}


@dataclass(frozen=True)
class Shape:
    """The parameters that a log or a lane supplies. Of these, settings may give only `n_arms`."""

    n_arms: int = 2
    n_clusters: int = 1


def build(name: str, parameters: dict[str, Any], shape: Shape) -> Policy:
    """Create the policy that settings call `name`."""
    if name not in POLICIES:
        raise InputError(f"There is no policy `{name}`. {suggest(name, POLICIES)}")
    accepted = inspect.signature(POLICIES[name]).parameters
    supplied = {key: value for key, value in asdict(shape).items() if key in accepted}
    settable = [key for key in accepted if key == "n_arms" or key not in supplied]
    for key in parameters:
        if key not in settable:
            raise InputError(f"Policy {name} has no setting `{key}`. {suggest(key, settable)}")
    with warnings.catch_warnings():
        # The replay reports this with its other diagnostics.
        warnings.simplefilter("ignore", UniformWarning)
        try:
            return POLICIES[name](**supplied | parameters)
        except InputError as error:
            raise InputError(f"Policy {name}:{str(error).partition(':')[2]}") from None
