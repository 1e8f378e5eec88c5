"""Lanes to and from arrays, and room for them on the stack."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.core.types.misc import CPointer

from irs_link.compiling.lanes.vectors import (
    LANES,
    WORD,
    LanesType,
    call,
    convert,
    operation,
    spread,
    vector_of,
    words,
)


@operation
def scratch(_: Any, count: Any, example: Any) -> Any:
    """Room for a constant `count` of values like `example`, until the kernel returns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = ir.ArrayType(context.get_data_type(example), count.literal_value)
        with builder.goto_entry_block():
            return builder.gep(builder.alloca(room), [WORD(0), WORD(0)])

    is_constant = isinstance(count, types.IntegerLiteral)
    return (CPointer(example)(count, example), emit) if is_constant else None


class _Run:
    """Up to `LANES` items of a C-contiguous array, from an index on, along one axis."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any, axis: int) -> None:
        kind, index_kind = signature.args[:2]
        if kind.layout != "C" or len(index_kind) != kind.ndim:
            raise TypeError("lanes need a C-contiguous array, and an index for each of its axes")
        array = context.make_array(kind)(context, builder, values[0])
        pairs = zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
        index = [context.cast(builder, *pair, types.intp) for pair in pairs]
        shape, self.lanes = cgutils.unpack_tuple(builder, array.shape), _lanes_of(kind)
        first = cgutils.get_item_pointer(context, builder, kind, array, index)
        self.first = builder.bitcast(first, vector_of(self.lanes).element.as_pointer())
        self._builder, self._left = builder, builder.sub(shape[axis], index[axis])
        parts, self._row_length = 2 if isinstance(kind.dtype, types.Complex) else 1, shape[-1]
        self._whole = vector_of(self.lanes, LANES * parts)

    def load(self) -> Any:
        builder = self._builder
        with self._if_whole() as (whole, part):
            with whole:
                loaded, from_whole = builder.load(self._all(), align=1), builder.block
            with part:
                padded = self._masked("load", self._all(), WORD(1), self._mask(), self._whole(None))
                from_part = builder.block
        result = builder.phi(self._whole)
        result.add_incoming(loaded, from_whole)
        result.add_incoming(padded, from_part)
        return result

    def store(self, value: Any) -> None:
        with self._if_whole() as (whole, part):
            with whole:
                self._builder.store(value, self._all(), align=1)
            with part:
                self._masked("store", value, self._all(), WORD(1), self._mask())

    def store_apart(self, value: Any) -> None:
        builder, step = self._builder, self._row_length

        def put(lane: Any) -> None:
            place = builder.gep(self.first, [builder.mul(step, lane)])
            builder.store(builder.extract_element(value, lane), place)

        with self._if_whole() as (whole, part):
            with whole:
                for lane in range(LANES):
                    put(step.type(lane))
            with part, cgutils.for_range(builder, self._left) as loop:
                put(loop.index)

    def _if_whole(self) -> Any:
        is_whole = self._builder.icmp_signed(">=", self._left, self._left.type(LANES))
        return self._builder.if_else(is_whole, likely=True)

    def _all(self) -> Any:
        return self._builder.bitcast(self.first, self._whole.as_pointer())

    def _mask(self) -> Any:
        items = words(n * LANES // self._whole.count for n in range(self._whole.count))
        left = spread(self._builder, self._builder.trunc(self._left, WORD), items.type)
        return self._builder.icmp_signed("<", items, left)

    def _masked(self, action: str, *arguments: Any) -> Any:
        name = f"llvm.masked.{action}.v{self._whole.count}f{self.lanes.element.bitwidth}.p0"
        return call(
            self._builder, name, self._whole if action == "load" else ir.VoidType(), arguments
        )


def _lanes_of(array: Any) -> LanesType:
    return LanesType(getattr(array.dtype, "underlying_float", array.dtype))


@operation
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index] and what follows in its row, then zeros. A complex array gives (real, imag)."""
    lanes, is_complex = _lanes_of(array), isinstance(array.dtype, types.Complex)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run = _Run(context, builder, signature, values, -1).load()
        if not is_complex:
            return run
        parts = [builder.shuffle_vector(run, run, words(range(n, 2 * LANES, 2))) for n in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return (UniTuple(lanes, 2) if is_complex else lanes)(array, index), emit


@operation
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to fetch array[index] into the cache, for an order that the CPU cannot foresee."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.bitcast(
            _Run(context, builder, signature, values, -1).first, cgutils.voidptr_t
        )
        call(builder, "llvm.prefetch.p0", ir.VoidType(), [place, WORD(0), WORD(3), WORD(1)])
        return context.get_dummy_value()

    return types.none(array, index), emit


def _storing(axis: int) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        run, kind = _Run(context, builder, signature, values, axis), signature.args[2]
        if isinstance(kind, UniTuple):
            parts = cgutils.unpack_tuple(builder, values[2])
            real, imag = (convert(context, builder, each, kind.dtype, run.lanes) for each in parts)
            order = words(lane + side for lane in range(LANES) for side in (0, LANES))
            run.store(builder.shuffle_vector(real, imag, order))
        else:
            lanes = convert(context, builder, values[2], kind, run.lanes)
            (run.store if axis == -1 else run.store_apart)(lanes)
        return context.get_dummy_value()

    return emit


@operation
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`, in the array's own precision."""
    return types.none(array, index, value), _storing(-1)


@operation
def store_down(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """As `store`, but down a column of a real array."""
    return types.none(array, index, lanes), _storing(-2)
