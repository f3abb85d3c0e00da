"""A detector's saved form.

    "SWDT" | format: u16 | settings | contents | arrays | CRC-32 of all those: u32

Numbers are little-endian. The settings are JSON and the contents are JSON compressed by zlib, each
after its length as a u32. The contents give each array's name, shape, type and offset, with the
name and offset of every field, so a release reads what it knows by name. The arrays are one LZ4
block after its size, with times, indices and running sums as differences. Thresholds are not saved.

Beside the lasting facts are arrays that only spare a restore the work of deriving them. They are
used if the contents are exactly this release's, and else derived again.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from functools import lru_cache
from importlib.resources import files
from typing import Any

import cramjam
import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from shiftwatch._errors import CheckpointError, InputError
from shiftwatch._stream import format_1
from shiftwatch._stream.arrays import Bytes, Records
from shiftwatch._stream.calendar_settings import pack_holidays, unpack_holidays
from shiftwatch._stream.history import set_bin_means
from shiftwatch._stream.kernel.state import (
    AS_ROUTINE,
    CONFIG,
    OPEN,
    SPREAD,
    UNREPORTED,
    Room,
    State,
)
from shiftwatch._stream.layout import copy_arrays, derive_again, plan_for
from shiftwatch._stream.memory import Place, Plan
from shiftwatch._stream.method import Method
from shiftwatch._stream.settings import SETTINGS_CACHED, Settings, stored_settings

FORMAT = 3
_MAGIC = b"SWDT"
_HEADER = struct.Struct("<4sHI")
_NUMBER = struct.Struct("<I")
_DERIVED = ("tracks", "baseline", "blocks", "waiting")
# The arrays, and their fields, in which each number is saved as its difference from the one before.
_DIFFERENCED = {
    "short_stamps": ("index", "time"),
    "indices": (),
    "times": (),
    "reading_times": (),
    "bucket_stamps": ("index", "time"),
    "tracks": ("total_before", "squares_before"),
}
# zlib's preset dictionary, with which the contents take a twentieth of the bytes. It is part of the
# format, and must stay as it is although the arrays change.
_USUAL_CONTENTS = (files(__package__) / "contents_dictionary.txt").read_text().encode()
_MALFORMED = (LookupError, TypeError, ValueError, struct.error)


def save(settings: Settings, plan: Plan, block: Bytes) -> bytes:
    """The bytes of a detector."""
    block = block[CONFIG.itemsize :].copy()
    for array in _differenced(_places(plan), block):
        array[..., 1:] = array[..., 1:] - array[..., :-1]
    body = _head(settings, plan) + bytes(cramjam.lz4.compress_block(block.data))
    return body + _NUMBER.pack(zlib.crc32(body))


def is_current(settings: Settings, plan: Plan, data: bytes) -> bool:
    """Whether the bytes from which a detector was restored had its layout, and so opened as is."""
    return data.startswith(_head(settings, plan))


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


def read_state(version: int, data: memoryview, method: Method) -> tuple[Plan, Bytes]:
    """From what follows the settings."""
    try:
        end = _NUMBER.size + _NUMBER.unpack_from(data)[0]
        contents = b"" if version == 1 else bytes(data[_NUMBER.size : end])
        plan = plan_for(method.settings, _room_in(contents))
        method.configure(block := plan.new_block())
        if version == 1:
            format_1.read_state(method.settings, data, method, block)
        elif contents == _contents(plan):
            _unpack(data[end:], _places(plan), block[CONFIG.itemsize :])
        else:
            _read_by_name(_parse_contents(contents), data[end:], plan.state_in(block))
    except (*_MALFORMED, zlib.error, cramjam.DecompressionError):
        raise CheckpointError("the saved detector is damaged: its size is wrong") from None
    return plan, block


@lru_cache(maxsize=128)
def _room_in(contents: bytes) -> Room | None:
    """Before format 3, a detector had all its room from the start."""
    room = contents and _parse_contents(contents).get("room")
    return Room(*room) if room else None


def _parse_contents(contents: bytes) -> Any:
    return json.loads(zlib.decompressobj(zdict=_USUAL_CONTENTS).decompress(contents))


def _unpack(data: memoryview, places: Mapping[str, Place], block: Bytes) -> None:
    block.data[:] = memoryview(cramjam.lz4.decompress_block(data))  # sizes must agree
    for array in _differenced(places, block):
        np.add.accumulate(array, axis=-1, dtype=array.dtype, out=array)


def _differenced(places: Mapping[str, Place], block: Bytes) -> list[NDArray[Any]]:
    found = []
    for name in _DIFFERENCED.keys() & places.keys():
        array = places[name].view(block)
        found += [array[field] for field in _DIFFERENCED[name]] or [array]
    return found


def _read_by_name(contents: dict[str, Any], data: memoryview, state: State) -> None:
    """Take the lasting facts from arrays that another release laid out."""
    places = {
        name: Place(shape, _dtype(description), offset)
        for name, (description, shape, offset) in contents["arrays"].items()
    }
    _unpack(data, places, block := np.empty(contents["size"], np.uint8))
    lasting = places.keys() & set(State._fields) - {"config", *_DERIVED}
    arrays = {name: places[name].view(block) for name in lasting}
    float_bins = None if "cycle_origins" in arrays else arrays.pop("cycles")
    copy_arrays(arrays, state)
    if float_bins is not None and float_bins.size:
        set_bin_means(state, float_bins)
    if "is_deferred" not in (arrays["changes"].dtype.names or ()):
        _defer_routine_changes(state.changes)
    if "edge_low" in (arrays["channels"].dtype.names or ()):
        low, high = arrays["channels"]["edge_low"], arrays["channels"]["edge_high"]
        state.channels["near_low"], state.channels["near_high"] = low, high
        state.channels["edge_height"] = high - low
    derive_again(state)


def _defer_routine_changes(log: Records) -> None:
    """Format 2 reported a routine change at once, and again if it became news. It still may."""
    is_open = (log["status"] == OPEN) & ~log["is_return"] & (log["kind"] <= SPREAD)
    log["is_deferred"] = is_open & (log["reported"] == AS_ROUTINE)
    log["reported"][log["is_deferred"]] = UNREPORTED


def _dtype(description: Any) -> np.dtype[Any]:
    is_plain = isinstance(description, str)
    return descr_to_dtype(description if is_plain else [tuple(field) for field in description])


@lru_cache(maxsize=SETTINGS_CACHED)
def _parse_settings(text: bytes) -> Settings:
    return Settings(**unpack_holidays({**json.loads(text)}))


@lru_cache(maxsize=SETTINGS_CACHED)
def _head(settings: Settings, plan: Plan) -> bytes:
    """All that comes before the arrays."""
    text, contents = _json(pack_holidays(stored_settings(settings))), _contents(plan)
    return _HEADER.pack(_MAGIC, FORMAT, len(text)) + text + _NUMBER.pack(len(contents)) + contents


@lru_cache(maxsize=128)
def _places(plan: Plan) -> dict[str, Place]:
    """Of the arrays that are saved, counted from the end of `config`."""
    start = plan.places["config"].dtype.itemsize
    return {
        name: place._replace(offset=place.offset - start)
        for name, place in plan.places.items()
        if name != "config"
    }


@lru_cache(maxsize=128)
def _contents(plan: Plan) -> bytes:
    arrays = {
        name: (dtype_to_descr(place.dtype), place.shape, place.offset)
        for name, place in _places(plan).items()
    }
    size = plan.nbytes - CONFIG.itemsize
    text = _json({"size": size, "room": plan.shape.room, "arrays": arrays})
    compressor = zlib.compressobj(9, zdict=_USUAL_CONTENTS)
    return compressor.compress(text) + compressor.flush()


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
