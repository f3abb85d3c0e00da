"""A state's arrays in one block of memory, which is quick to make, to save and to point to."""

from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from math import prod
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from shiftwatch._stream.arrays import Bytes
from shiftwatch._stream.kernel.state import Shape, State, allocate

_ALIGNMENT = 8

# See kernel/locations.py. It holds for as long as the block and the plan live.
Location: TypeAlias = tuple[int, int]
# Gives the views of a state's arrays, which are slow to make and seldom needed.
StateReader: TypeAlias = Callable[[], State]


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
        self.shape, self.nbytes = shape, offsets[-1]
        self._blank = np.zeros(self.nbytes, np.uint8)
        for place, array in zip(self.places.values(), arrays, strict=True):
            self._blank[place.offset :][: array.nbytes] = array.reshape(-1).view(np.uint8)
        places = self.places.values()
        self._layout = np.array(
            [n for each in places for n in (each.offset, *each.shape)], np.int64
        )
        self._layout_address = self._layout.ctypes.data

    def new_block(self) -> Bytes:
        """That of a detector that has seen nothing."""
        return self._blank.copy()

    def state_in(self, block: Bytes) -> State:
        places = self.places.values()
        return State(*[np.ndarray(shape, dtype, block, at) for shape, dtype, at in places])

    def locate(self, block: Bytes) -> Location:
        return block.ctypes.data, self._layout_address


plan_of = lru_cache(maxsize=128)(Plan)


def moved(block: Bytes, old: Plan, new: Plan) -> Bytes:
    """A block of another plan, in which each array begins with what it held."""
    larger = new.new_block()
    source, target = block.data, larger.data
    for old_span, new_span in _shared_spans(old, new):
        target[new_span] = source[old_span]
    return larger


@lru_cache(maxsize=128)
def _shared_spans(old: Plan, new: Plan) -> list[tuple[slice, slice]]:
    """The runs of bytes that two plans share, for arrays that differ in their first two axes."""
    runs: list[list[int]] = []  # the old offset, the new one, and the length
    for before, after in zip(old.places.values(), new.places.values(), strict=True):
        old_row, new_row = (each.dtype.itemsize * prod(each.shape[1:]) for each in (before, after))
        for row in range(min(before.shape[0], after.shape[0])):
            source, target = before.offset + row * old_row, after.offset + row * new_row
            if runs and source - runs[-1][0] == target - runs[-1][1] == runs[-1][2]:
                runs[-1][2] += min(old_row, new_row)
            else:
                runs.append([source, target, min(old_row, new_row)])
    return [(slice(source, source + n), slice(target, target + n)) for source, target, n in runs]
