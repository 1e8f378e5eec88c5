"""Lanes of 32 bytes or 32 shorts, for the LDPC code.

A loop that LLVM vectorises by itself falls back to scalars for short rows and for every row's
tail, and keeps its running minima in memory. These stay in registers at any lifting size.
Nothing here checks bounds.
"""

from collections.abc import Callable
from typing import Any, NewType, cast

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from irs_link.compiling.lanes.vectors import LanesType, call, convert, vector_of

VECTOR_BYTES = SHORT_LANES = 32
Lanes = NewType("Lanes", object)

_SHORTS = LanesType(types.int16, SHORT_LANES)


def _lanes_of(array: Any) -> LanesType:
    return LanesType(types.Integer.from_bitwidth(array.dtype.bitwidth), SHORT_LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], index_type, types.intp)
    vector = vector_of(_lanes_of(array_type))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _lanes_of(array)(array, index), emit


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
        return context.get_dummy_value()

    return types.none(array, index, lanes), emit


def _shorts(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return convert(context, builder, arguments[0], signature.args[0], _SHORTS)

    return _SHORTS(value), emit


def _total(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count, word = arguments[0].type.count, ir.IntType(32)
        wide = builder.sext(arguments[0], ir.VectorType(word, count))
        name = f"llvm.vector.reduce.add.v{count}i32"
        return call(builder, name, word, [wide])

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
