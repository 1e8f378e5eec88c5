"""The type of lanes, in Numba and in LLVM."""

from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

LANES = 16
Floats: TypeAlias = Any
"""Lanes of single or of double precision. The two do not mix."""
Scratch: TypeAlias = Any
"""A short row of values on the stack."""

WORD = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, element: Any, count: int = LANES) -> None:
        self.element, self.count = element, count
        super().__init__(f"Lanes[{count} x {element}]")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, vector_of(lanes))


SINGLES, DOUBLES = LanesType(types.float32), LanesType(types.float64)


def vector_of(lanes: LanesType, count: int | None = None) -> Any:
    bits, is_float = lanes.element.bitwidth, isinstance(lanes.element, types.Float)
    element = (ir.FloatType() if bits == 32 else ir.DoubleType()) if is_float else ir.IntType(bits)
    return ir.VectorType(element, count or lanes.count)


def words(values: Any) -> Any:
    values = [values] * LANES if isinstance(values, int) else list(values)
    return ir.Constant(ir.VectorType(WORD, len(values)), values)


def convert(context: Any, builder: Any, value: Any, kind: Any, lanes: LanesType) -> Any:
    """A number or lanes, of the type `kind`, as `lanes`."""
    if kind == lanes:
        return value
    if isinstance(kind, LanesType):
        return (builder.fptrunc if lanes == SINGLES else builder.fpext)(value, vector_of(lanes))
    return spread(builder, context.cast(builder, value, kind, lanes.element), vector_of(lanes))


def spread(builder: Any, number: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), number, WORD(0))
    return builder.shuffle_vector(first, first, words([0] * vector.count))


def call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    form = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, form, name), arguments)


def operation(describe: Callable[..., Any]) -> Callable[..., Any]:
    """From the types of its operands, `describe` gives a signature and what emits the code."""
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(describe))
