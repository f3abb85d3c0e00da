"""A detector's saved form.

    "SWDT" | format: u16 | length of settings: u32 | settings: JSON | arrays | CRC-32 of those: u32

Numbers are little-endian. The arrays are those of `State`, in order, as they lie in memory, except
that the indices come last, as the runs between gaps.
"""

import json
import struct
import zlib
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch._errors import CheckpointError, InputError
from shiftwatch._stream.arrays import Integers
from shiftwatch._stream.kernel.state import State
from shiftwatch._stream.settings import Settings

FORMAT = 1
_MAGIC = b"SWDT"
_HEADER = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_SETTING_NAMES = [field.name for field in fields(Settings)]


def save(settings: Settings, state: State) -> bytes:
    """The bytes of a detector."""
    arrays = [array.tobytes() for array in _stored_whole(state)]
    body = b"".join([_head(settings), *arrays, _runs(state.indices)])
    return body + _CHECKSUM.pack(zlib.crc32(body))


def read_settings(data: bytes) -> tuple[Settings, memoryview]:
    """Check saved bytes, and split them into the settings and the arrays."""
    if len(data) < _HEADER.size + _CHECKSUM.size or data[: len(_MAGIC)] != _MAGIC:
        raise CheckpointError("these bytes are not a saved shiftwatch detector")
    _, version, length = _HEADER.unpack_from(data)
    if version > FORMAT:
        raise CheckpointError(
            f"the detector was saved in format {version}, and this release reads formats up to "
            f"{FORMAT}: upgrade shiftwatch"
        )
    body = memoryview(data)[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(body)) != data[-_CHECKSUM.size :]:
        raise CheckpointError("the saved detector is damaged: its checksum does not match")
    end = _HEADER.size + length
    try:
        return Settings(**json.loads(bytes(body[_HEADER.size : end]))), body[end:]
    except (InputError, TypeError, ValueError) as error:
        raise CheckpointError(f"the saved detector's settings are damaged: {error}") from None


def read_arrays(data: memoryview, state: State) -> None:
    """Fill a fresh state of the right shape from saved arrays."""
    try:
        for array in _stored_whole(state):
            array.reshape(-1).view(np.uint8)[:] = np.frombuffer(data, np.uint8, array.nbytes)
            data = data[array.nbytes :]
        starts, offsets = np.frombuffer(data, "<i8").reshape(2, -1)
        slots = np.arange(len(state.indices))
        state.indices[:] = slots + offsets[np.searchsorted(starts, slots, side="right") - 1]
    except (IndexError, ValueError):
        raise CheckpointError("the saved detector is damaged: its size is wrong") from None


@lru_cache(maxsize=256)
def _head(settings: Settings) -> bytes:
    text = json.dumps({name: getattr(settings, name) for name in _SETTING_NAMES}).encode()
    return _HEADER.pack(_MAGIC, FORMAT, len(text)) + text


def _stored_whole(state: State) -> list[NDArray[Any]]:
    return [array for array in state if array is not state.indices]


def _runs(indices: Integers) -> bytes:
    """The slots at which index less slot changes, and then its value at each."""
    offsets = indices - np.arange(len(indices))
    is_start = np.ones(len(indices), np.bool_)
    np.not_equal(offsets[1:], offsets[:-1], out=is_start[1:])
    [starts] = is_start.nonzero()
    return starts.astype("<i8").tobytes() + offsets[starts].tobytes()
