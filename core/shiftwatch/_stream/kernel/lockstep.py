"""Screening one point for each of many detectors, in one call.

Handing a `State` to compiled code costs far more than scoring a point. So each state is described
once, by the address and shape of its arrays, and the loop rebuilds it from that description.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.compiler import entry, plain_int
from shiftwatch._stream.kernel.screen import screen
from shiftwatch._stream.kernel.state import State

# The columns of a location. From `_ARRAYS` on, it has each array's address and then its shape.
DIM, SCREENED, _ARRAYS = range(3)


@entry
def screen_each(like: State, locations: Integers, points: Floats, times: Integers) -> Integers:
    """Give point i to the state at row i of `locations`. Returns the rows that need a closer look.

    States that are not `SCREENED` are passed over.

    Args:
        like: Any state, for its type alone.
    """
    stopped, first = np.zeros(len(points), np.bool_), plain_int(0)
    for row in range(len(points)):
        if locations[row, SCREENED]:
            state = _state_at(like, locations[row, _ARRAYS:])
            stopped[row] = screen(state, points[row : row + 1], times[row : row + 1], first) >= 0
    return np.flatnonzero(stopped)


def _type_state_at(_: object, state_type: Any, location_type: Any) -> tuple[Any, Any]:
    """The inverse of `Plan.locate`: a state whose arrays borrow the memory described."""

    def generate(context: Any, builder: Any, _: object, arguments: Any) -> Any:
        location = context.make_array(location_type)(context, builder, arguments[1]).data
        count = sum(1 + array_type.ndim for array_type in state_type)
        numbers = (builder.load(cgutils.gep(builder, location, at)) for at in range(count))
        arrays = []
        for array_type in state_type:
            array = context.make_array(array_type)(context, builder)
            data = builder.inttoptr(next(numbers), array.data.type)
            shape = [next(numbers) for _ in range(array_type.ndim)]
            size = context.get_abi_sizeof(context.get_data_type(array_type.dtype))
            strides = [context.get_constant(types.intp, size)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            populate_array(array, data, shape, strides, size, meminfo=None)
            arrays.append(array._getvalue())
        return context.make_tuple(builder, state_type, arrays)

    return state_type(state_type, location_type), generate


_state_at = intrinsic(_type_state_at)
