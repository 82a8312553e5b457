"""Plain Python classes as policies. docs/guides/your-own-policy.md says what they provide.

The replay kernel drives them as it does any rule; the steps here call back into Python.
"""

import inspect
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any, Self, get_args

import numba
import numpy as np

from bandit_core.base.errors import InputError
from bandit_core.base.jit import calling_python, kernel
from bandit_core.base.packing import POLICY, Tree, pack, unpack
from bandit_core.base.sums import Sums
from bandit_core.policies.parts.arguments import ContextKind, distribution
from bandit_core.policies.parts.policy import Policy
from bandit_core.policies.parts.rule import Rule, View
from bandit_core.policies.uniform import prepare_nothing

_GREEDY, _EXPLORE, _LEARN = range(3)
_running = threading.local()


def _call_back(
    step: int, slots: np.ndarray, x: np.ndarray, p: np.ndarray, arm: int, reward: float
) -> None:
    """Pass a step to the plugin that this thread is running."""
    _running.policy._step(step, slots, x, p, arm, reward)


@calling_python
def _to_python(
    step: int, slots: np.ndarray, x: np.ndarray, p: np.ndarray, arm: int, reward: float
) -> None:
    """Leave compiled code to run one step."""
    with numba.objmode():
        _call_back(step, slots, x, p, arm, reward)


@kernel
def _score(view: View, x: np.ndarray, first: int, count: int, out: np.ndarray) -> None:
    for i in range(count):
        _to_python(_GREEDY, view.pool, x[:, first + i], out[: len(view.pool), i], 0, 0.0)


@kernel
def _explore(view: View, x: np.ndarray, scores: np.ndarray, p: np.ndarray) -> None:
    _to_python(_EXPLORE, view.pool, x, p, 0, 0.0)


@kernel
def _learn(view: View, x: np.ndarray, p: np.ndarray, arm: int, reward: float) -> None:
    _to_python(_LEARN, view.pool, x, p, arm, reward)


def _as_distribution(p: np.ndarray, arm: int) -> np.ndarray:
    """Return `p` as a distribution over the pool.

    Weighted learning knows only the logged arm's probability, so the others share what is left.
    """
    if abs(p.sum() - 1) <= 1e-6:
        return p.copy()
    return np.where(np.arange(len(p)) == arm, p, (1 - p[arm]) / max(len(p) - 1, 1))


def find_class(path: str) -> type:
    """Import `package.Class`, and check that it can serve as a policy."""
    module, _, name = path.rpartition(".")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot import the policy {path}: {error}. Install its package, "
            "or add its folder to PYTHONPATH."
        ) from None
    for method in ("probabilities", "update", "state", "restore"):
        if not callable(getattr(found, method, None)):
            raise InputError(f"The policy {path} has no method `{method}`.")
    if getattr(found, "context", "memberships") not in get_args(ContextKind):
        raise InputError(
            f"The policy {path}: `context` is one of {', '.join(get_args(ContextKind))}."
        )
    return found


class Plugin(Policy):
    """Adapts a user's Python class to the interface of `Policy`.

    `inner` is the user's object, made with `arguments`. Its class is `kind`, or else is imported
    from `path`. `widths` gives the length of each kind of context.
    """

    rule = Rule(prepare_nothing, _score, _explore, _learn)
    cannot_merge = "it is a Python class, whose state is not known to consist of sums"
    needs_unit_rewards = True

    def __init__(
        self, path: str, arguments: dict[str, Any], widths: dict[str, int], kind: type | None = None
    ) -> None:
        self._path, self._widths, self.parameters = path, widths, arguments
        self.inner = self._call_user("__init__", kind or find_class(path), **arguments)
        self.context = getattr(self.inner, "context", "memberships")
        self.learns = getattr(self.inner, "learns", True)
        self._wants_probabilities = (
            "probabilities" in inspect.signature(self.inner.update).parameters
        )
        self._set_up(arguments.get("n_arms"), widths.get(self.context, 1), [], Sums(1, 0))

    def __reduce__(self) -> tuple[Any, ...]:
        # Tasks get the object by way of its own state, just as a later run does.
        return Plugin.from_bytes, (self.to_bytes(),)

    def to_tree(self) -> Tree:
        saved = self._call_user(
            "state", lambda: np.frombuffer(pack(self.inner.state(), POLICY), np.uint8)
        )
        return super().to_tree() | {"path": self._path, "widths": self._widths, "inner": saved}

    @classmethod
    def _restored(cls, state: Tree, kind: type | None = None) -> Self:
        policy = cls(state["path"], state["parameters"], state["widths"], kind)
        policy._call_user("restore", policy.inner.restore, unpack(state["inner"].tobytes()))
        policy._sums.load(state)
        return policy

    def saved_and_restored(self) -> Self:
        """Copy the policy by way of its stored form, even if its class cannot be imported."""
        return self._restored(self.to_tree(), type(self.inner))

    def _activate(self) -> None:
        _running.policy = self

    def _step(
        self, step: int, slots: np.ndarray, x: np.ndarray, p: np.ndarray, arm: int, reward: float
    ) -> None:
        """Call the user's method for `step`. Its probabilities, if any, are written into `p`."""
        pool, context = [self._sums.arms[slot] for slot in slots], x.copy()
        if self.context == "advice":
            context = context[: len(pool) * self._width].reshape(len(pool), -1).T
        if step == _LEARN:
            extra = {"probabilities": _as_distribution(p, arm)} if self._wants_probabilities else {}
            self._call_user("update", self.inner.update, context, pool[arm], reward, pool, **extra)
        else:
            name = (
                "greedy" if step == _GREEDY and hasattr(self.inner, "greedy") else "probabilities"
            )
            answer = getattr(self.inner, name)
            p[:] = self._call_user(
                name, lambda: distribution(answer(context, pool), p.shape, "probabilities")
            )
        self._activate()  # The user's class may itself have used a policy.

    def _call_user(
        self, name: str, call: Callable[..., Any], /, *arguments: Any, **named: Any
    ) -> Any:
        """Call the user's code, and name its class and method in any error."""
        try:
            return call(*arguments, **named)
        except Exception as error:
            raise InputError(
                f"{self._path}.{name} failed: {type(error).__name__}: {error}"
            ) from error
