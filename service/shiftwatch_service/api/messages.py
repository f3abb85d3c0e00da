"""The JSON of a batch of points, the same over REST and the WebSocket.

This is the hot path, so it is checked by hand. `schemas` has the models that document it.
"""

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.api.bodies import parse_json
from shiftwatch_service.api.limits import RequestLimits
from shiftwatch_service.api.timestamps import parse_timestamps
from shiftwatch_service.errors import Problem, invalid, quote, too_large
from shiftwatch_service.ingest.batches import Batch, Receipt, Skipped

_FIELDS = frozenset({"values", "timestamps", "offset"})
_NUMBERS = frozenset({float, int, type(None)})
MAX_OFFSET = 2**53  # beyond this, neither JSON readers nor Lua count exactly
_SPARE_SYMBOLS = 8  # for the object around the lists


def parse_message(text: bytes, limits: RequestLimits) -> dict[str, Any]:
    """Decode a batch's JSON, after a cheap look at whether it would be too much to hold."""
    points = limits.max_batch_points
    if len(text) > points:
        lists = text.count(b"[")
        most_items = 2 * points + min(lists, points) * (limits.max_dimensions - 1)
        if lists + text.count(b"{") > points + _SPARE_SYMBOLS:
            raise _too_many_points(points)
        if text.count(b",") > most_items + _SPARE_SYMBOLS:
            size = f"{points:,} points of {limits.max_dimensions} dimensions"
            raise too_large("values", f"more than the limit of {size} in a batch")
    message = parse_json(text)
    if type(message) is not dict:
        raise invalid("body", f'must be an object like {{"values": [1.5]}} (got {quote(message)})')
    return message


def parse_batch(stream: str, message: dict[str, Any], limits: RequestLimits) -> Batch:
    if not _FIELDS.issuperset(message):
        reason = "is not a field of a batch, which has values, timestamps and offset"
        raise invalid(min(message.keys() - _FIELDS)[:100], reason)
    values, timestamps = parse_series(message, limits)
    offset = message.get("offset")
    if type(offset) is float and offset.is_integer():
        offset = int(offset)
    if offset is not None and (type(offset) is not int or not 0 <= offset <= MAX_OFFSET):
        raise invalid("offset", f"must be a whole number from 0 to 2^53 (got {quote(offset)})")
    return Batch.from_arrays(stream, values, timestamps, offset)


def parse_series(
    message: dict[str, Any], limits: RequestLimits
) -> tuple[NDArray[np.float64], NDArray[np.datetime64] | None]:
    """The `values` of a message, and its `timestamps` if it has them."""
    if "values" not in message:
        raise invalid("values", "is required")
    values = parse_values(message["values"], limits)

    timestamps = message.get("timestamps")
    if timestamps is not None:
        if type(timestamps) is not list:
            raise invalid("timestamps", f"must be a list (got {quote(timestamps)})")
        if len(timestamps) != len(values):
            raise invalid("timestamps", f"there are {len(timestamps):,} for {len(values):,} points")
        timestamps = parse_timestamps(timestamps)
    return values, timestamps


def reply_to(receipt: Receipt) -> dict[str, Any]:
    """`late` and `future` are there only if they are not 0. `duplicates` includes the late."""
    skipped = receipt.skipped or {}
    return {
        "accepted": receipt.accepted,
        "duplicates": receipt.duplicates + skipped.get(Skipped.LATE, 0),
        "missing": receipt.missing,
        "next_offset": receipt.next_offset,
        "events": receipt.events,
        **{reason.value: count for reason, count in skipped.items()},
    }


def parse_values(points: Any, limits: RequestLimits, field: str = "values") -> NDArray[np.float64]:
    """A list of numbers, or of equal rows of them, as an array of shape (n, d)."""
    if type(points) is not list:
        raise invalid(field, f"must be a list of points (got {quote(points)})")
    if len(points) > limits.max_batch_points:
        raise _too_many_points(limits.max_batch_points, field)
    nested = bool(points) and type(points[0]) is list
    dim = _row_length(points, limits.max_dimensions, field) if nested else 1
    numbers = list(chain.from_iterable(points)) if nested else points
    # NumPy alone would take "1.5" and true for numbers.
    if not _NUMBERS.issuperset(map(type, numbers)):
        at, wrong = next((i, x) for i, x in enumerate(numbers) if type(x) not in _NUMBERS)
        place = f"{field}[{at // dim}][{at % dim}]" if nested else f"{field}[{at}]"
        raise invalid(place, f"must be a number or null (got {quote(wrong)})")
    try:
        return np.array(numbers, np.float64).reshape(-1, dim)
    except OverflowError:
        raise invalid(field, "holds an integer too large for a 64-bit float") from None


def _row_length(rows: list[Any], limit: int, field: str) -> int:
    dim = len(rows[0])
    if not 1 <= dim <= limit:
        raise invalid(f"{field}[0]", f"has {dim:,} dimensions; a point must have 1 to {limit}")
    if set(map(type, rows)) != {list} or set(map(len, rows)) != {dim}:
        at, row = next((i, r) for i, r in enumerate(rows) if type(r) is not list or len(r) != dim)
        got = f"{len(row):,} values" if type(row) is list else quote(row)
        raise invalid(f"{field}[{at}]", f"must be a list of {dim} like the first row (got {got})")
    return dim


def _too_many_points(limit: int, field: str = "values") -> Problem:
    return too_large(field, f"more than the limit of {limit:,} points in a batch")
