"""Vectors of 32 bytes for kernels, in LLVM's portable instructions.

A loop that LLVM vectorises by itself falls back to scalars for short rows and for every row's
tail, and keeps its running minima in memory. These stay in registers at any lifting size.
Nothing here checks bounds.
"""

from collections.abc import Callable
from typing import Any, NewType, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

VECTOR_BYTES = 32
SHORT_LANES = VECTOR_BYTES // 2
Lanes = NewType("Lanes", object)


class _LanesType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"Lanes{bits}")


def _vector(bits: int) -> Any:
    return ir.VectorType(ir.IntType(bits), 8 * VECTOR_BYTES // bits)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _vector(lanes.bits))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], index_type, types.intp)
    vector = _vector(array_type.dtype.bitwidth)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _LanesType(array.dtype.bitwidth)(array, index), emit


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(array, index, lanes), emit


def _shorts(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        short = context.cast(builder, arguments[0], signature.args[0], types.int16)
        zeros = ir.Constant(_vector(16), None)
        first = builder.insert_element(zeros, short, ir.IntType(32)(0))
        everywhere = ir.Constant(ir.VectorType(ir.IntType(32), SHORT_LANES), None)
        return builder.shuffle_vector(first, zeros, everywhere)

    return _LanesType(16)(value), emit


def _total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count, word = arguments[0].type.count, ir.IntType(32)
        wide = builder.sext(arguments[0], ir.VectorType(word, count))
        name = f"llvm.vector.reduce.add.v{count}i32"
        reduce = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(word, [wide.type]), name
        )
        return builder.call(reduce, [wide])

    return types.int32(lanes), emit


def _nonzero_mask(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        flags = builder.icmp_signed("!=", arguments[0], ir.Constant(vector, None))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.count)), ir.IntType(64))

    return types.int64(lanes), emit


def _lanewise(instruction: Callable[[Any, Any, Any], Any]) -> Callable[[Lanes, Lanes], Lanes]:
    def operation(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *arguments)

        return left(left, right), emit

    return cast(Callable[[Lanes, Lanes], Lanes], intrinsic(operation))


# The index counts elements from the start of a contiguous array.
load: Callable[[NDArray[np.integer], int], Lanes] = intrinsic(_load)
store: Callable[[NDArray[np.integer], int, Lanes], None] = intrinsic(_store)
# The same int16 in every lane.
shorts: Callable[[int], Lanes] = intrinsic(_shorts)
total: Callable[[Lanes], int] = intrinsic(_total)
# Bit i is set if lane i is not zero.
nonzero_mask: Callable[[Lanes], int] = intrinsic(_nonzero_mask)

plus = _lanewise(lambda builder, a, b: builder.add(a, b))
minus = _lanewise(lambda builder, a, b: builder.sub(a, b))
times = _lanewise(lambda builder, a, b: builder.mul(a, b))
xor = _lanewise(lambda builder, a, b: builder.xor(a, b))
both = _lanewise(lambda builder, a, b: builder.and_(a, b))
shift_right = _lanewise(lambda builder, a, b: builder.ashr(a, b))
lesser = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
greater = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
# All ones where the lanes are equal, and zero elsewhere.
equal = _lanewise(lambda builder, a, b: builder.sext(builder.icmp_signed("==", a, b), a.type))
