"""Sixteen float32 values as one numba value.

LLVM maps the type to whatever vector registers the processor has. The hot loops need it because
numba's automatic vectoriser cannot keep several accumulators in registers. Arrays must be
C-contiguous; offsets count elements and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: list[Any], **options: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, **options)


def _is_float32_block(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return (_lanes(array, types.intp), generate) if _is_float32_block(array) else None


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _lanes), generate) if _is_float32_block(array) else None


@intrinsic
def gather_pairs(_: Any, pairs: Any, indices: Any, offset: Any) -> Any:
    """Both columns of the rows ``pairs[indices[offset:offset + LANES]]``, one load to a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        rows = context.make_array(pairs)(context, builder, values[0]).data
        rows = builder.bitcast(rows, word.as_pointer())
        numbers = context.make_array(indices)(context, builder, values[1]).data
        words = ir.VectorType(word, LANES)(None)
        for lane in range(LANES):
            number = builder.load(builder.gep(numbers, [builder.add(values[2], word(lane))]))
            row = builder.load(builder.gep(rows, [builder.zext(number, word)]), align=4)
            words = builder.insert_element(words, row, _INDEX(lane))
        floats = builder.bitcast(words, ir.VectorType(ir.FloatType(), 2 * LANES))
        masks = (ir.VectorType(_INDEX, LANES)(list(range(at, 2 * LANES, 2))) for at in (0, 1))
        halves = [builder.shuffle_vector(floats, floats, mask) for mask in masks]
        return context.make_tuple(builder, signature.return_type, halves)

    if not _is_float32_block(pairs) or indices.dtype != types.uint32 or indices.layout != "C":
        return None
    return types.UniTuple(_lanes, 2)(pairs, indices, types.int64), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))

    return _lanes(types.float32), generate


@intrinsic
def minimum(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return _lanes(_lanes, _lanes), generate


@intrinsic
def below(_: Any, first: Any, second: Any) -> Any:
    """A bit for each lane in which the first value is the smaller."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *values), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_lanes, _lanes), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, single = f"llvm.vector.reduce.fadd.v{LANES}f32", ir.FloatType()
        return _call(builder, name, single, [single(0), values[0]], fastmath=("reassoc",))

    return types.float32(_lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for an element to be brought into the cache, without waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        address = builder.bitcast(address, ir.IntType(8).as_pointer())
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, *map(_INDEX, (0, 3, 1))])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda first, second: _lanes if first == second == _lanes else None

    @lower_builtin(operation, _Lanes, _Lanes)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
