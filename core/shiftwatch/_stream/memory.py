"""A state's arrays in one block of memory, which is quick to make, to save and to point to."""

from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from shiftwatch._stream.arrays import Bytes
from shiftwatch._stream.kernel.state import Shape, State, allocate

_ALIGNMENT = 8


class Place(NamedTuple):
    """Where an array lies in a block."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int

    def view(self, block: Bytes) -> NDArray[Any]:
        return np.ndarray(self.shape, self.dtype, block, self.offset)


class Plan:
    """What all the states of one shape share.

    Attributes:
        places: By the array's name, in the order of `State`.
    """

    def __init__(self, shape: Shape) -> None:
        arrays = cast("tuple[NDArray[Any], ...]", allocate(shape))
        offsets = [0, *accumulate(-(-each.nbytes // _ALIGNMENT) * _ALIGNMENT for each in arrays)]
        self.places = {
            name: Place(array.shape, array.dtype, offset)
            for name, array, offset in zip(State._fields, arrays, offsets, strict=False)
        }
        self._blank = np.zeros(offsets[-1], np.uint8)
        for place, array in zip(self.places.values(), arrays, strict=True):
            self._blank[place.offset :][: array.nbytes] = array.reshape(-1).view(np.uint8)
        places = self.places.values()
        self._location = np.array([n for each in places for n in (each.offset, *each.shape)])
        self._is_address = np.array([n == 0 for each in places for n in range(len(each.shape) + 1)])

    def new_state(self) -> State:
        """The state of a detector that has seen nothing."""
        block = self._blank.copy()
        return State(
            *[np.ndarray(shape, dtype, block, at) for shape, dtype, at in self.places.values()]
        )

    def locate(self, state: State) -> bytes:
        """Each array's address and then its shape, as int64. It holds for as long as they live."""
        address = np.int64(block_of(state).ctypes.data)
        return bytes((self._location + self._is_address * address).data)


plan_of = lru_cache(maxsize=32)(Plan)


def block_of(state: State) -> Bytes:
    return cast(Bytes, state.config.base)
