"""Sixteen floats as one value inside a kernel.

numba does not keep a short inner loop's accumulator in a register, which makes a
sparse product four times slower. These intrinsics use LLVM's portable vector type
instead; LLVM splits it into whatever registers the processor has.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike, NDArray

from .interpolation import TAPS

LANES = 16
_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


def _intrinsic(
    plain: Callable[..., Any],
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare an intrinsic; callers leave out its first argument, the context.

    ``plain`` does the same with numpy, for ``NUMBA_DISABLE_JIT=1``.
    """
    return lambda definition: plain if config.DISABLE_JIT else intrinsic(definition)


def _in_every_lane(builder: Any, value: Any, kind: Any) -> Any:
    undefined = ir.Constant(kind, ir.Undefined)
    first = builder.insert_element(undefined, value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(first, undefined, everywhere)


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    panel, index = signature.args[:2]
    data = context.make_array(panel)(context, builder, args[0]).data
    row = context.cast(builder, args[1], index, types.intp)
    vector = context.get_value_type(_Vector(panel.dtype))
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


@_intrinsic(lambda panel: np.zeros(LANES, panel.dtype))
def zero(_: Any, panel: Any) -> Any:
    """Return a vector of zeros with the dtype of ``panel``."""

    def emit(context: Any, _builder: Any, signature: Any, _args: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Vector(panel.dtype)(panel), emit


@_intrinsic(lambda panel, row: panel[int(row)].copy())
def load(_: Any, panel: Any, row: Any) -> Any:
    """Return ``panel[row]`` of a C-ordered array with ``LANES`` columns."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, args), align=4)

    return _Vector(panel.dtype)(panel, row), emit


@_intrinsic(lambda panel, row, vector: panel.__setitem__(int(row), vector))
def store(_: Any, panel: Any, row: Any, vector: Any) -> Any:
    """Set ``panel[row] = vector``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_pointer(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.none(panel, row, vector), emit


@_intrinsic(lambda panel, row: None)
def prefetch(_: Any, panel: Any, row: Any) -> Any:
    """Ask for ``panel[row]`` to be brought into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, args)
        pointer = builder.bitcast(pointer, cgutils.voidptr_t)
        whole = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, whole, whole, whole])
        declare = builder.module.declare_intrinsic
        function = declare("llvm.prefetch", [pointer.type], kind)
        # The three flags ask for a read, into all levels of the cache, of data.
        builder.call(function, [pointer, whole(0), whole(3), whole(1)])
        return context.get_dummy_value()

    return types.none(panel, row), emit


@_intrinsic(np.add)
def add(_: Any, left: Any, right: Any) -> Any:
    """Return ``left + right``."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.fadd(*args)

    return left(left, right), emit


@_intrinsic(lambda total, factor, vector: total + total.dtype.type(factor) * vector)
def add_scaled(_: Any, total: Any, _factor: Any, vector: Any) -> Any:
    """Return ``total + factor * vector``, fused where the processor can."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        factor = _in_every_lane(builder, args[1], args[0].type)
        product = builder.fmul(factor, args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return total(total, total.dtype, vector), emit


@_intrinsic(lambda a, i, b, j: a[int(i) :][:TAPS] @ b[int(j) :][:TAPS])
def window_dot(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """Return the dot product of ``TAPS`` elements of two flat arrays, from i and j on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(left.dtype), TAPS)
        windows = []
        for at in (0, 2):
            array = context.make_array(signature.args[at])(context, builder, args[at])
            data = array.data
            element = builder.gep(data, [args[at + 1]])
            start = builder.bitcast(element, kind.as_pointer())
            windows.append(builder.load(start, align=4))
        product = builder.fmul(*windows)
        lanes = map(ir.IntType(32), range(TAPS))
        terms = [builder.extract_element(product, lane) for lane in lanes]
        return reduce(partial(builder.fadd, flags=["reassoc", "nsz"]), terms)

    return left.dtype(left, i, right, j), emit


@_intrinsic(lambda vector, limit: int(np.sum(1 << np.flatnonzero(vector < limit))))
def lanes_below(_: Any, vector: Any, _limit: Any) -> Any:
    """Return a number with one bit set for each lane that is less than ``limit``."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        limit = _in_every_lane(builder, args[1], args[0].type)
        below = builder.fcmp_ordered("<", args[0], limit)
        return builder.zext(builder.bitcast(below, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(vector, vector.dtype), emit


@_intrinsic(lambda lanes: (lanes & -lanes).bit_length() - 1)
def first_lane(_: Any, _lanes: Any) -> Any:
    """Return the position of the lowest bit that is set."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit
