"""A detector's saved form.

    "SWDT" | format: u16 | settings | contents | arrays | CRC-32 of all those: u32

Numbers are little-endian. The settings are JSON and the contents are JSON compressed by zlib, each
after its length as a u32. The contents give each array's name, shape and type, with the name and
offset of every field, so a release reads what it knows by name. Thresholds are not saved.

Beside the lasting facts are arrays that only spare a restore the work of deriving them. They are
used if the contents are exactly this release's, and else derived again.
"""

import json
import struct
import zlib
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from shiftwatch._errors import CheckpointError, InputError
from shiftwatch._stream import format_1
from shiftwatch._stream.kernel.state import Shape, State, allocate
from shiftwatch._stream.layout import LEARNT, derive_again, learnt, shape_of
from shiftwatch._stream.method import Method
from shiftwatch._stream.settings import Settings

FORMAT = 2
_MAGIC = b"SWDT"
_HEADER = struct.Struct("<4sHI")
_NUMBER = struct.Struct("<I")
_SETTING_NAMES = [field.name for field in fields(Settings)]
_DERIVED = ("tracks", "baseline", "blocks", "waiting")
_compress, _decompress = lru_cache(64)(zlib.compress), lru_cache(64)(zlib.decompress)


def save(settings: Settings, state: State) -> bytes:
    """The bytes of a detector."""
    body = b"".join([_head(settings), *(_memory(array).data for array in learnt(state))])
    return body + _NUMBER.pack(zlib.crc32(body))


def read_settings(data: bytes) -> tuple[Settings, int, memoryview]:
    """Check saved bytes, and split them into the settings, the format and the rest."""
    if len(data) < _HEADER.size + _NUMBER.size or data[: len(_MAGIC)] != _MAGIC:
        raise CheckpointError("these bytes are not a saved shiftwatch detector")
    _, version, length = _HEADER.unpack_from(data)
    if version > FORMAT:
        raise CheckpointError(
            f"the detector was saved in format {version}, and this release reads formats up to "
            f"{FORMAT}: upgrade shiftwatch"
        )
    body = memoryview(data)[: -_NUMBER.size]
    if _NUMBER.pack(zlib.crc32(body)) != data[-_NUMBER.size :]:
        raise CheckpointError("the saved detector is damaged: its checksum does not match")
    end = _HEADER.size + length
    try:
        return _parse_settings(bytes(body[_HEADER.size : end])), version, body[end:]
    except (InputError, TypeError, ValueError) as error:
        raise CheckpointError(f"the saved detector's settings are damaged: {error}") from None


def read_state(settings: Settings, version: int, data: memoryview, method: Method) -> None:
    """Fill a method's fresh state from what follows the settings."""
    try:
        if version == 1:
            format_1.read_state(settings, data, method)
            return
        end = _NUMBER.size + _NUMBER.unpack_from(data)[0]
        contents = _decompress(bytes(data[_NUMBER.size : end]))
        if contents == _contents(settings):
            _read_whole(data[end:], method.state)
        else:
            _read_by_name(json.loads(contents), data[end:], method.state)
    except (IndexError, TypeError, ValueError, struct.error, zlib.error):
        raise CheckpointError("the saved detector is damaged: its size is wrong") from None


def _read_whole(data: memoryview, state: State) -> None:
    for array in learnt(state):
        _memory(array)[:] = np.frombuffer(data, np.uint8, array.nbytes)
        data = data[array.nbytes :]


def _read_by_name(contents: dict[str, Any], data: memoryview, state: State) -> None:
    """Take the lasting facts from arrays that another release laid out."""
    offset = 0
    for name, (description, shape) in contents.items():
        saved = np.ndarray(shape, _dtype(description), data, offset)
        offset += saved.nbytes
        if name in LEARNT and name not in _DERIVED:
            array = getattr(state, name)
            for field in set(saved.dtype.names or ()) & set(array.dtype.names or ()):
                array[field] = saved[field]
            if not array.dtype.names:
                array[...] = saved
    derive_again(state)


def _dtype(description: Any) -> np.dtype[Any]:
    is_plain = isinstance(description, str)
    return descr_to_dtype(description if is_plain else [tuple(field) for field in description])


def _memory(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.reshape(-1).view(np.uint8)


@lru_cache(maxsize=256)
def _parse_settings(text: bytes) -> Settings:
    return Settings(**json.loads(text))


@lru_cache(maxsize=256)
def _head(settings: Settings) -> bytes:
    """All that comes before the arrays."""
    text = json.dumps({name: getattr(settings, name) for name in _SETTING_NAMES}).encode()
    contents = _compress(_contents(settings))
    return _HEADER.pack(_MAGIC, FORMAT, len(text)) + text + _NUMBER.pack(len(contents)) + contents


def _contents(settings: Settings) -> bytes:
    return _contents_of(shape_of(settings))


@lru_cache(maxsize=64)
def _contents_of(shape: Shape) -> bytes:
    arrays = zip(LEARNT, learnt(allocate(shape)), strict=True)
    contents = {name: (dtype_to_descr(array.dtype), array.shape) for name, array in arrays}
    return json.dumps(contents, separators=(",", ":")).encode()
