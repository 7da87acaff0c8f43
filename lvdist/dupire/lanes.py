"""Sixteen numbers as one value, for use inside kernels.

A tridiagonal sweep carries a result from each node to the next. Left to vectorise a loop over lanes, the
compiler passes that result through memory; as one value it stays in registers, which is several times faster.
LLVM splits the value into whatever vectors the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lvdist.compiled import IS_COMPILING, Floats, kernel

WIDTH = 16

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_CACHE_LINE = 8  # numbers


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("lvdist.Lanes")


_LANES = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def instruction(in_python: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorates a function that writes LLVM for kernels. Callers leave out its first argument."""
    return intrinsic if IS_COMPILING else lambda _: in_python


def _address(context: Any, builder: Any, array_type: Any, arguments: Any) -> Any:
    array = context.make_array(array_type)(context, builder, arguments[0])
    item = cgutils.get_item_pointer(context, builder, array_type, array, arguments[1:3])
    return builder.bitcast(item, _VECTOR.as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    index = ir.IntType(32)
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, WIDTH), None))


@instruction(lambda array, row, lane: array[row, lane : lane + WIDTH].copy())
def load(_: Any, array: Any, row: Any, lane: Any) -> Any:
    """array[row, lane : lane + WIDTH]. The lanes must be adjacent in memory; no bound is checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments), align=8)

    return _LANES(array, types.intp, types.intp), generate


@instruction(lambda array, row, lane, value: np.copyto(array[row, lane : lane + WIDTH], value))
def store(_: Any, array: Any, row: Any, lane: Any, value: Any) -> Any:
    """array[row, lane : lane + WIDTH] = value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, array, arguments), align=8)

    return types.void(array, types.intp, types.intp, _LANES), generate


@instruction(lambda number: np.full(WIDTH, number))
def broadcast(_: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(builder, arguments[0])

    return _LANES(types.float64), generate


@instruction(np.maximum)
def larger(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _LANES(_LANES, _LANES), generate


def _transpose_in_python(source: Floats, row: int, column: int, target: Floats) -> None:
    target[column : column + 4, row : row + 4] = source[row : row + 4, column : column + 4].T


@instruction(_transpose_in_python)
def transpose_block(_: Any, source: Any, row: Any, column: Any, target: Any) -> Any:
    """Four rows and columns of `source`, from these on, to their mirrored place in `target`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def line(array: int, first: int, start: int, after: int) -> Any:
            place = builder.add(arguments[first], arguments[first].type(after)), arguments[start]
            address = _address(context, builder, signature.args[array], (arguments[array], *place))
            return builder.bitcast(address, ir.VectorType(ir.DoubleType(), 4).as_pointer())

        def pick(left: Any, right: Any, places: range) -> Any:
            mask = ir.VectorType(ir.IntType(32), len(places))(list(places))
            return builder.shuffle_vector(left, right, mask)

        rows = [builder.load(line(0, 1, 2, i), align=8) for i in range(4)]
        halves = pick(rows[0], rows[1], range(8)), pick(rows[2], rows[3], range(8))
        for i in range(4):
            builder.store(pick(*halves, range(i, 16, 4)), line(3, 2, 1, i), align=8)

    return types.void(source, types.intp, types.intp, target), generate


def _define(operation: Callable[[Any, Any], Any], name: str) -> None:
    operands = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]

    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda left, right: _LANES if (left, right) in operands else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_in_every_lane(builder, argument) for argument in arguments)
        return getattr(builder, name)(left, right, flags=("contract",))

    for pair in operands:
        lower_builtin(operation, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@kernel
def padded(lanes: int) -> int:
    return -(-lanes // WIDTH) * WIDTH


@kernel
def lane_zeros(rows: int, lanes: int) -> Floats:
    """Zeros of shape (rows, padded(lanes)) that start on a cache line."""
    size = rows * padded(lanes)
    room = np.zeros(size + _CACHE_LINE)
    skip = -np.int64(room.ctypes.data // 8) % _CACHE_LINE
    return room[skip : skip + size].reshape(rows, padded(lanes))


@kernel
def add_product(
    base: Floats, sign: float, left: Floats, right: Floats, result: Floats, bands: tuple[int, int]
) -> None:
    """result = base + sign × left @ right, for an even number of rows; `result` may be `base`.

    `left` is zero beyond so many `bands` below and above its diagonal. As fast as BLAS here, without
    its copies of padded arrays or its threads. Sums of over two rows would not fit in AVX2's registers.
    """
    for k in range(0, result.shape[1], WIDTH):
        for pair in range(len(result) // 2):
            i, below = np.uint64(2 * pair), np.uint64(2 * pair + 1)
            first = second = broadcast(0.0)
            for j in range(max(2 * pair - bands[0], 0), min(2 * pair + 2 + bands[1], len(right))):
                row = load(right, j, k)
                first = first + left[i, np.uint64(j)] * row
                second = second + left[below, np.uint64(j)] * row
            store(result, i, k, load(base, i, k) + sign * first)
            store(result, below, k, load(base, below, k) + sign * second)
