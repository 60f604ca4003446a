"""Vectors of eight floats, and unchecked pointers, for `native` kernels.

LLVM does not vectorise the short, ragged loops of a sparse solver by itself. It lowers these
vectors to whatever registers the processor has. They take + − × / with each other and with numbers.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
Lanes: TypeAlias = Any
Pointer: TypeAlias = Any

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@intrinsic
def at(_: Any, values: Any, offset: Any) -> Any:
    """A pointer `offset` items into a contiguous array, or beyond another pointer."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        start = given[0]
        if isinstance(values, types.Array):
            start = context.make_array(values)(context, builder, start).data
        return builder.gep(start, [context.cast(builder, given[1], offset, types.intp)])

    return types.CPointer(values.dtype)(values, offset), emit


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    """Load eight consecutive float64 or float32 values."""

    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(pointer.dtype), WIDTH)
        return builder.fpext(builder.load(_address(builder, kind, *given), align=4), _VECTOR)

    return _lanes(pointer, types.intp), emit


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        kind = ir.VectorType(context.get_value_type(pointer.dtype), WIDTH)
        vector = builder.fptrunc(_as_vector(context, builder, given[2], value), kind)
        builder.store(vector, _address(builder, kind, *given[:2]), align=4)

    return types.void(pointer, types.intp, value), emit


@intrinsic
def prefetch(_: Any, pointer: Any, offset: Any) -> Any:
    """Start to fetch a cache line. Any address is safe."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> None:
        address = _address(builder, ir.IntType(8), *given)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[_INDEX] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])

    return types.void(pointer, types.intp), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _lanes(value), lambda context, builder, _, x: _as_vector(context, builder, x[0], value)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        (vector,), count = given, WIDTH
        while count := count // 2:
            order = ir.VectorType(_INDEX, WIDTH)([(lane + count) % WIDTH for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, order))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_lanes), emit


def _address(builder: Any, kind: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _define(function: Callable[..., Any], instruction: str) -> None:
    """An LLVM instruction, or an intrinsic of one vector, as `function` of lanes."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pairs = zip(given, signature.args, strict=True)
        vectors = [_as_vector(context, builder, *pair) for pair in pairs]
        if hasattr(builder, instruction):
            return getattr(builder, instruction)(*vectors, flags=["contract"])
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR] * len(given)), f"llvm.{instruction}.v8f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), vectors)

    type_callable(function)(lambda _: lambda a, b=None: _lanes if _lanes in (a, b) else None)
    for kinds in [_lanes], [_lanes, _lanes], [_lanes, types.Number], [types.Number, _lanes]:
        lower_builtin(function, *kinds)(emit)


def nearest(value: Lanes) -> Lanes:
    """The nearest whole number."""


def root(value: Lanes) -> Lanes:
    """The square root."""


def larger(first: Lanes, second: Lanes) -> Lanes:
    """The larger of two values, in each lane."""


for _name in "add", "sub", "mul":
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")
for _pair in (
    (operator.truediv, "fdiv"),
    (operator.neg, "fneg"),
    (nearest, "rint"),
    (root, "sqrt"),
    (larger, "maxnum"),
):
    _define(*_pair)
