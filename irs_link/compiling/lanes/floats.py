"""Operators and functions on lanes of floats."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, type_callable

from irs_link.compiling.lanes.vectors import (
    DOUBLES,
    LANES,
    SINGLES,
    WORD,
    LanesType,
    call,
    convert,
    operation,
    vector_of,
    words,
)

_MANTISSA_BITS, _EXPONENT_OF_ONE = 23, 127


def _lanes_among(*kinds: Any) -> LanesType | None:
    found = {kind for kind in kinds if not isinstance(kind, types.Float | types.Integer)}
    return found.pop() if found in ({SINGLES}, {DOUBLES}) else None


def _lanewise(instruction: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        lanes = [convert(context, builder, *pair, signature.return_type) for pair in pairs]
        return instruction(builder, *lanes)

    return emit


def _unary(name: str) -> Callable[..., Any]:
    def instruction(builder: Any, lanes: Any) -> Any:
        bits = 32 if isinstance(lanes.type.element, ir.FloatType) else 64
        return call(builder, f"llvm.{name}.v{LANES}f{bits}", lanes.type, [lanes])

    return _lanewise(instruction)


def _define_operator(names: str, instruction: Callable[..., Any]) -> None:
    for name in names.split():
        function = getattr(operator, name)
        type_callable(function)(lambda _: lambda left, right: _lanes_among(left, right))
        for others in (LanesType, types.Float, types.Integer):
            lower_builtin(function, LanesType, others)(_lanewise(instruction))
            if others is not LanesType:
                lower_builtin(function, others, LanesType)(_lanewise(instruction))


_define_operator("add iadd", ir.IRBuilder.fadd)
_define_operator("sub isub", ir.IRBuilder.fsub)
_define_operator("mul imul", ir.IRBuilder.fmul)
_define_operator("truediv", ir.IRBuilder.fdiv)
type_callable(abs)(lambda _: lambda value: _lanes_among(value))
lower_builtin(abs, LanesType)(_unary("fabs"))


def _pick(builder: Any, left: Any, right: Any, below: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), below, otherwise)


@operation
def lesser(_: Any, left: Any, right: Any) -> Any:
    emit = _lanewise(lambda builder, a, b: _pick(builder, a, b, a, b))
    return _signature(_lanes_among(left, right), left, right), emit


@operation
def greater(_: Any, left: Any, right: Any) -> Any:
    emit = _lanewise(lambda builder, a, b: _pick(builder, b, a, a, b))
    return _signature(_lanes_among(left, right), left, right), emit


@operation
def if_negative(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    emit = _lanewise(lambda builder, a, b, c: _pick(builder, a, a.type(None), b, c))
    return _signature(_lanes_among(test, then, otherwise), test, then, otherwise), emit


@operation
def nearest(_: Any, lanes: Any) -> Any:
    """The nearest whole numbers."""
    return lanes(lanes), _unary("rint")


@operation
def ldexp(_: Any, lanes: Any, exponents: Any) -> Any:
    """lanes·2^exponents, for singles that are normal before and after, and whole exponents."""

    def scale(builder: Any, value: Any, powers: Any) -> Any:
        shift = builder.shl(builder.fptosi(powers, words(0).type), words(_MANTISSA_BITS))
        return builder.bitcast(builder.add(builder.bitcast(value, shift.type), shift), value.type)

    return SINGLES(SINGLES, SINGLES), _lanewise(scale)


@operation
def exponent_of(_: Any, lanes: Any) -> Any:
    """⌊log₂⌋ of positive, normal singles."""

    def read(builder: Any, value: Any) -> Any:
        biased = builder.lshr(builder.bitcast(value, words(0).type), words(_MANTISSA_BITS))
        return builder.sitofp(builder.sub(biased, words(_EXPONENT_OF_ONE)), value.type)

    return SINGLES(SINGLES), _lanewise(read)


@operation
def singles(_: Any, value: Any) -> Any:
    """From a number, or from lanes of either precision."""
    return SINGLES(value), _lanewise(lambda _, lanes: lanes)


@operation
def doubles(_: Any, value: Any) -> Any:
    return DOUBLES(value), _lanewise(lambda _, lanes: lanes)


@operation
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, as a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rest = values[0]
        while half := rest.type.count // 2:
            halves = (words(range(first, first + half)) for first in (0, half))
            rest = builder.fadd(*(builder.shuffle_vector(rest, rest, each) for each in halves))
        return builder.extract_element(rest, WORD(0))

    return lanes.element(lanes), emit


@operation
def lane_numbers(_: Any) -> Any:
    """Singles that count from 0."""
    return SINGLES(), lambda *_: ir.Constant(vector_of(SINGLES), list(map(float, range(LANES))))


def _signature(result: Any, *arguments: Any) -> Any:
    return result and result(*arguments)
