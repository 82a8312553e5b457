"""What a compiled policy consists of, and how the replay kernel calls it.

The kernel reaches a rule's functions through their addresses. It is therefore compiled once, for
all policies, and a new policy costs only the compilation of its own few lines.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from bandit_core.base.jit import leaf

ROUNDS = 0
"""The place in `totals` of the number of updates so far, which callers of `learn` advance."""


class View(NamedTuple):
    """A policy's state, as seen from one pool of K arms."""

    params: np.ndarray  # The policy's parameters. Its module names their places.
    totals: np.ndarray  # The sums that belong to no arm, starting with `ROUNDS`.
    rows: np.ndarray  # Arm j of the pool has the sums rows[pool[j]].
    pool: np.ndarray
    arm_features: np.ndarray  # K rows.
    weights: np.ndarray  # Filled by `prepare`: a row for each arm, usually as wide as the context.
    scratch: np.ndarray  # Anything else that `prepare` derives. It is not saved.


@leaf
def no_bound(
    view: View,
    x: np.ndarray,
    first: int,
    count: int,
    scores: np.ndarray,
    arms: np.ndarray,
    out: np.ndarray,
) -> None:
    """The default `bound` step, which rules out no event."""
    for i in range(count):
        out[i] = np.inf


class Rule(NamedTuple):
    """The compiled steps of a policy.

    - `prepare(view)` derives what the next two need. It runs after a change of pool or of sums,
      and what it leaves must depend on nothing else.
    - `score(view, x, first, count, out)` sets `out[j, i]` to arm j's score for the context
      `x[:, first + i]`. The greedy policy plays the highest score.
    - `explore(view, x, scores, p)` turns one event's scores into the learner's probabilities.
    - `learn(view, x, p, arm, reward)` adds one round to the sums. `p` is what `explore` gave when
      the decision was made. With delayed feedback `prepare` has not run for this pool.
    - `bound(view, x, first, count, scores, arms, out)` sets `out[i]` to no less than what `explore`
      would give the arm `arms[first + i]`. It is optional, and only saves time.
    """

    prepare: Callable[..., None]
    score: Callable[..., None]
    explore: Callable[..., None]
    learn: Callable[..., None]
    bound: Callable[..., None] = no_bound


_VECTOR, _MATRIX = numba.float64[::1], numba.float64[:, ::1]
_VIEW = numba.types.NamedTuple(
    [_VECTOR, _VECTOR, _MATRIX, numba.int32[::1], _MATRIX, _MATRIX, _VECTOR], View
)
_SIGNATURES = (
    numba.void(_VIEW),
    numba.void(_VIEW, _MATRIX, numba.int64, numba.int64, _MATRIX),
    numba.void(_VIEW, _VECTOR, _VECTOR, _VECTOR),
    numba.void(_VIEW, _VECTOR, _VECTOR, numba.int64, numba.float64),
    numba.void(_VIEW, _MATRIX, numba.int64, numba.int64, _MATRIX, numba.int32[::1], _VECTOR),
)


class Addresses(NamedTuple):
    """The addresses of a rule's compiled steps in this process."""

    prepare: int
    score: int
    explore: int
    learn: int
    bound: int


@cache
def addresses(rule: Rule) -> Addresses:
    """Compile `rule`, or load it from the cache, and return the addresses of its steps."""
    found = []
    step: Any
    for step, signature in zip(rule, _SIGNATURES, strict=True):
        compiled = step.get_compile_result(signature)
        found.append(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return Addresses(*found)


def _caller(signature: Any) -> Callable[[int, tuple[Any, ...]], None]:
    """Make `call(address, arguments)`, for use in kernels, for functions of one signature."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(numba.void, signature.args)
        function = builder.inttoptr(values[0], kind.as_pointer())
        arguments = cgutils.unpack_tuple(builder, values[1])
        status, _ = convention.call_function(
            builder, function, numba.void, signature.args, arguments
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    def call(_: Any, address: Any, arguments: Any) -> Any:
        return numba.void(numba.int64, numba.types.Tuple(signature.args)), generate

    return intrinsic(call)


call_prepare, call_score, call_explore, call_learn, call_bound = map(_caller, _SIGNATURES)
