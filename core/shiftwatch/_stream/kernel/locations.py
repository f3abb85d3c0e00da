"""Finding a state by its address, so that one compiled call can serve many detectors.

A `State` is some 250 machine words, and handing those on costs far more than scoring a point. So
compiled code holds a *location* in its place: the address of the state's block, and that of its
plan's layout, which has each array's offset and shape. An array is made when it is named.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr, models, register_model
from numba.np.arrayobj import populate_array

from shiftwatch._stream.kernel.state import Cycle, Room, Shape, State, allocate

_WORD = ir.IntType(64)
_StateType = type("StateType", (types.Type,), {})
_STATE = _StateType(name="State")
register_model(_StateType)(
    lambda manager, kind: models.StructModel(
        manager, kind, [("block", types.voidptr), ("layout", types.CPointer(types.int64))]
    )
)


def _type_state_at(_: object, block: Any, layout: Any) -> tuple[Any, Any]:
    """A state whose arrays borrow the block."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        kinds = cgutils.voidptr_t, _WORD.as_pointer()
        return cgutils.make_anonymous_struct(builder, list(map(builder.inttoptr, arguments, kinds)))

    return _STATE(types.int64, types.int64), generate


def _define_array(name: str, array_type: Any, first_word: int) -> None:
    """Give compiled states the attribute `name`, which the layout describes from a word on."""

    def generate(context: Any, builder: Any, _: object, state: Any) -> Any:
        block, layout = cgutils.unpack_tuple(builder, state, 2)
        places = range(first_word, first_word + 1 + array_type.ndim)
        offset, *shape = words = [builder.load(cgutils.gep(builder, layout, at)) for at in places]
        for word in words:  # a layout never changes, so a loop need read it only once
            word.set_metadata("invariant.load", builder.module.add_metadata([]))
        size = context.get_abi_sizeof(context.get_data_type(array_type.dtype))
        strides = [_WORD(size)]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(array_type)(context, builder)
        data = builder.bitcast(builder.gep(block, [offset]), array.data.type)
        return populate_array(array, data, shape, strides, size, meminfo=None)._getvalue()

    lower_getattr(_StateType, name)(generate)


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _StateType

    def generic_resolve(self, _: object, name: str) -> Any:
        return dict(zip(State._fields, _ARRAYS, strict=True)).get(name)


_ARRAYS = numba.typeof(allocate(Shape(1, 1, 0, False, Cycle(), Room(0, 1, True))))
_FIRST_WORDS = accumulate((1 + each.ndim for each in _ARRAYS), initial=0)
for _array in zip(State._fields, _ARRAYS, _FIRST_WORDS, strict=False):
    _define_array(*_array)


def _type_prefetch(_: object, address: Any) -> tuple[Any, Any]:
    """Have the processor begin to read the memory at an address, and go on meanwhile."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        pointer, number = cgutils.voidptr_t, ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        to_read, keep_near, is_data = number(0), number(3), number(1)
        builder.call(
            function, [builder.inttoptr(arguments[0], pointer), to_read, keep_near, is_data]
        )
        return context.get_dummy_value()

    return types.void(types.int64), generate


def _type_integer_at(_: object, address: Any) -> tuple[Any, Any]:
    """The 64-bit integer at an address, in an array that Python keeps alive."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()))

    return types.int64(types.int64), generate


integer_at: Callable[..., int] = intrinsic(_type_integer_at)
state_at: Callable[..., Any] = intrinsic(_type_state_at)
prefetch: Callable[..., None] = intrinsic(_type_prefetch)
