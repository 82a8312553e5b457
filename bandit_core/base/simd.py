"""SIMD intrinsics for Numba kernels. A "run" is a vector of `RUN` floats, held in registers.

Numba vectorises only innermost loops, and so keeps a sum over arms or features in memory. A run
stays in registers. Each of its numbers is rounded as it would be alone, on any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

RUN, SHORT = 16, 32

_INT = ir.IntType(32)
_BYTES = ir.VectorType(ir.IntType(8), SHORT)
_MASKED = f"llvm.masked.%s.v{RUN}f64.p0"
_ROW = numba.float64[::1]


class _Run(numba.types.Type):
    """`RUN` floats, which have `+`, `*`, `>` and `==`, or the flags that a comparison gives."""

    def __init__(self, flags: bool) -> None:
        self.flags = flags
        super().__init__("flags" if flags else "run")

    def in_llvm(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(1) if self.flags else ir.DoubleType(), RUN)


@register_model(_Run)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Run) -> None:
        super().__init__(manager, kind, kind.in_llvm())


_FLOATS, _FLAGS = _Run(False), _Run(True)


def aligned(rows: int, columns: int) -> np.ndarray:
    """Return an empty matrix that starts on a cache line, so that no run straddles one needlessly."""
    room = np.empty(rows * columns + 8)
    return room[-room.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)


def _repeated(builder: Any, value: Any, count: int = RUN) -> Any:
    """Emit a vector of `count` copies of `value`."""
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, count)(None))


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    """`repeat(value)` is a run of one number."""
    return _FLOATS(numba.float64), lambda _, builder, __, given: _repeated(builder, *given)


@intrinsic
def where(typing: Any, flags: Any, chosen: Any, otherwise: Any) -> Any:
    """`where(flags, chosen, otherwise)` acts as NumPy's does."""
    return _FLOATS(_FLAGS, _FLOATS, _FLOATS), lambda _, builder, __, given: builder.select(*given)


@intrinsic
def root(typing: Any, run: Any) -> Any:
    """`root(run)` takes square roots."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{RUN}f64", _FLOATS.in_llvm(), *given)

    return _FLOATS(_FLOATS), generate


@intrinsic
def load(typing: Any, row: Any, start: Any) -> Any:
    """`load(row, start)` is `row[start : start + RUN]`, with zeros past the end of the row."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        place, room = _locate(context, builder, *given)
        run = cgutils.alloca_once(builder, _FLOATS.in_llvm())
        with builder.if_else(builder.icmp_signed(">=", room, room.type(RUN)), True) as (fits, cut):
            with fits:
                builder.store(builder.load(place, align=8), run)
            with cut:
                zeros = _FLOATS.in_llvm()(None)
                arguments = place, _INT(8), _within(builder, room), zeros
                builder.store(_call(builder, _MASKED % "load", zeros.type, *arguments), run)
        return builder.load(run)

    return _FLOATS(_ROW, numba.int64), generate


@intrinsic
def store(typing: Any, row: Any, start: Any, run: Any) -> Any:
    """`store(row, start, run)` sets `row[start : start + RUN]`, as far as the row reaches."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        place, room = _locate(context, builder, *given[:2])
        with builder.if_else(builder.icmp_signed(">=", room, room.type(RUN)), True) as (fits, cut):
            with fits:
                builder.store(given[2], place, align=8)
            with cut:
                arguments = given[2], place, _INT(8), _within(builder, room)
                _call(builder, _MASKED % "store", ir.VoidType(), *arguments)
        return context.get_dummy_value()

    return numba.void(_ROW, numba.int64, _FLOATS), generate


@intrinsic
def copy_short(typing: Any, target: Any, source: Any) -> Any:
    """`copy_short(target, source)` copies `SHORT` bytes between addresses, with no check."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        to, start = (builder.inttoptr(address, _BYTES.as_pointer()) for address in given)
        builder.store(builder.load(start, align=1), to, align=1)
        return context.get_dummy_value()

    return numba.void(numba.uintp, numba.uintp), generate


@intrinsic
def first_of(typing: Any, address: Any, a: Any, b: Any, c: Any) -> Any:
    """`first_of(address, a, b, c)` finds any of three bytes in the next `SHORT`, or gives `SHORT`."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        text = builder.load(builder.inttoptr(given[0], _BYTES.as_pointer()), align=1)
        a, b, c = (
            builder.icmp_unsigned("==", text, _repeated(builder, v, SHORT)) for v in given[1:]
        )
        bits = builder.bitcast(builder.or_(a, builder.or_(b, c)), ir.IntType(SHORT))
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return numba.int64(numba.uintp, numba.uint8, numba.uint8, numba.uint8), generate


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """`prefetch(address)` starts to bring a line of memory into the cache. It cannot fault."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        place = builder.inttoptr(given[0], cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), place, _INT(0), _INT(3), _INT(1))
        return context.get_dummy_value()

    return numba.void(numba.uintp), generate


def _locate(context: Any, builder: Any, row: Any, start: Any) -> tuple[Any, Any]:
    """Return the address of `row[start]`, and how many numbers lie from there on."""
    array = context.make_array(_ROW)(context, builder, row)
    place = builder.bitcast(builder.gep(array.data, [start]), _FLOATS.in_llvm().as_pointer())
    return place, builder.sub(builder.extract_value(array.shape, 0), start)


def _within(builder: Any, room: Any) -> Any:
    """Emit a mask of the first `room` elements of a run."""
    places = ir.VectorType(room.type, RUN)(list(range(RUN)))
    return builder.icmp_signed("<", places, _repeated(builder, room))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Emit a call to the LLVM intrinsic `name`."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define(operation: Any, result: _Run, emit: Callable[..., Any]) -> None:
    """Register a binary operator on runs with Numba."""

    @type_callable(operation)
    def typing(_: Any) -> Any:
        return lambda left, right: result if left == right == _FLOATS else None

    @lower_builtin(operation, _FLOATS, _FLOATS)
    def generate(_: Any, builder: Any, __: Any, given: Any) -> Any:
        return emit(builder, *given)


_define(operator.add, _FLOATS, ir.IRBuilder.fadd)
_define(operator.mul, _FLOATS, ir.IRBuilder.fmul)
_define(operator.gt, _FLAGS, lambda builder, *runs: builder.fcmp_ordered(">", *runs))
_define(operator.eq, _FLAGS, lambda builder, *runs: builder.fcmp_ordered("==", *runs))
