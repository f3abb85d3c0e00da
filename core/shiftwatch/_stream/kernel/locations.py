"""Finding a state by its address, so that one compiled call can serve many detectors.

Handing a `State` to compiled code costs far more than scoring a point. A *location* is two numbers
in its place: the address of the state's block, and that of its plan's `layout`.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from shiftwatch._stream.kernel.state import Cycle, Room, Shape, allocate

_STATE = numba.typeof(allocate(Shape(1, 1, 0, False, Cycle(), Room(0, 1, True))))


def _type_state_at(_: object, block: Any, layout: Any) -> tuple[Any, Any]:
    """A state whose arrays borrow the block. The layout has each one's offset and shape."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        start = builder.inttoptr(arguments[1], ir.IntType(64).as_pointer())
        count = sum(1 + array_type.ndim for array_type in _STATE)
        numbers = (builder.load(cgutils.gep(builder, start, at)) for at in range(count))
        arrays = []
        for array_type in _STATE:
            array = context.make_array(array_type)(context, builder)
            data = builder.inttoptr(builder.add(arguments[0], next(numbers)), array.data.type)
            shape = [next(numbers) for _ in range(array_type.ndim)]
            size = context.get_abi_sizeof(context.get_data_type(array_type.dtype))
            strides = [context.get_constant(types.intp, size)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            populate_array(array, data, shape, strides, size, meminfo=None)
            arrays.append(array._getvalue())
        return context.make_tuple(builder, _STATE, arrays)

    return _STATE(types.int64, types.int64), generate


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
