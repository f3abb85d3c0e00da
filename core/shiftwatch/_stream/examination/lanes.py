"""Sixteen numbers that compiled code computes with as one, in vector registers.

A filter's steps depend on each other, so a compiler cannot vectorise it along a series. With a lane
for each model, all the models take about as long as two would one after the other.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from shiftwatch._stream.kernel.state import MODEL_COUNT

LANES = MODEL_COUNT
# They take +, −, × and ÷ with each other, and with a number on the right.
Lanes: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LanesType = type("LanesType", (types.Type,), {})
_LANES = _LanesType(name="Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _type_load(_: object, array: Any, offset: Any) -> tuple[Any, Any]:
    """The lanes at an offset in a C-contiguous array, which counts as flat."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _LANES(array, types.intp), generate


def _type_store(_: object, array: Any, offset: Any, lanes: Any) -> tuple[Any, Any]:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), generate


def _type_repeat(_: object, number: Any) -> tuple[Any, Any]:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _LANES(types.float64), generate


def _type_if_greater(_: object, a: Any, b: Any, then: Any, otherwise: Any) -> tuple[Any, Any]:
    """`then` in the lanes where a > b, and `otherwise` in the rest."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), generate


load: Callable[..., Lanes] = intrinsic(_type_load)
store: Callable[..., None] = intrinsic(_type_store)
repeat: Callable[..., Lanes] = intrinsic(_type_repeat)
if_greater: Callable[..., Lanes] = intrinsic(_type_if_greater)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def type_apply(_: object, a: Any, b: Any) -> tuple[Any, Any]:
        def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments)

        return _LANES(_LANES, _LANES), generate

    apply = intrinsic(type_apply)

    def choose(a: Any, b: Any) -> Any:
        if a != _LANES:
            return None
        return (lambda a, b: apply(a, b)) if b == _LANES else (lambda a, b: apply(a, repeat(b)))

    overload(operation, jit_options={"forceinline": True}, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
