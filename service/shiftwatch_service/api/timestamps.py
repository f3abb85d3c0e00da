"""Timestamps as clients write them, to and from exact nanoseconds."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.errors import invalid, quote

_RFC_3339 = re.compile(
    r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d:\d\d)(?:\.(\d+))?([Zz]|[+-]\d\d:\d\d)", re.ASCII
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND = timedelta(seconds=1)
# A number is in the first unit whose bound it is under. As seconds, 1e11 is in the year 5138,
# and as milliseconds in 1973.
_UNITS = ((10**11, 10**9), (10**14, 10**6), (10**17, 10**3))
_MAX_NANOSECONDS = 2**63 - 1


def parse_timestamps(items: list[Any]) -> NDArray[np.datetime64]:
    """Read RFC 3339 text, or Unix seconds, milliseconds, microseconds or nanoseconds."""
    if len(items) > 1 and set(map(type, items)) == {int}:
        low, high = min(items), max(items)
        scale = _scale(high)
        if low >= 0 and _scale(low) == scale and high * scale <= _MAX_NANOSECONDS:
            return (np.array(items, np.int64) * scale).view("datetime64[ns]")
    times = [_parse(item, position) for position, item in enumerate(items)]
    return np.array(times, np.int64).view("datetime64[ns]")


def format_timestamps(timestamps: NDArray[np.datetime64]) -> list[str]:
    """RFC 3339 in UTC, with as many decimals as each needs."""
    texts = np.datetime_as_string(timestamps, unit="ns").tolist()
    return [text.rstrip("0").rstrip(".") + "Z" for text in texts]


def _parse(item: Any, position: int) -> int:
    try:
        nanoseconds = _from_text(item) if type(item) is str else _from_number(item)
    except (ValueError, OverflowError):
        reason = "must be RFC 3339 with a zone, like 2026-01-05T10:00:00Z, or a Unix time"
    else:
        if abs(nanoseconds) <= _MAX_NANOSECONDS:
            return nanoseconds
        reason = "must be between the years 1678 and 2262"
    raise invalid(f"timestamps[{position}]", f"{reason} (got {quote(item)})")


def _from_text(text: str) -> int:
    if not (match := _RFC_3339.fullmatch(text)):
        raise ValueError(text)
    date, clock, fraction, zone = match.groups("")
    seconds = (datetime.fromisoformat(f"{date}T{clock}{zone.upper()}") - _EPOCH) // _SECOND
    return seconds * 10**9 + int(fraction[:9].ljust(9, "0"))


def _from_number(number: Any) -> int:
    if type(number) is int:
        return number * _scale(number)
    if type(number) is not float:
        raise ValueError(number)
    # A float holds a present-day time to the microsecond, and its further digits are noise.
    whole, scale = int(number), _scale(number)
    return whole * scale + round((number - whole) * scale / 1000) * 1000


def _scale(number: float) -> int:
    """Nanoseconds in the unit that a Unix time of this size must be in."""
    size = abs(number)
    for bound, scale in _UNITS:
        if size < bound:
            return scale
    return 1
