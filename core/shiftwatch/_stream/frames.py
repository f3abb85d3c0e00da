"""What a pandas or polars frame says of its points, read without importing either."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from typing import Any

import numpy as np

from shiftwatch._errors import InputError
from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.points import as_numbers
from shiftwatch._stream.settings import MAX_NAME_LENGTH

_TIME_NAMES = {"time", "timestamp", "date", "datetime", "ts", "ds"}
# Unix seconds from 2001 to 2039. Under such a name, smaller numbers are durations.
_UNIX_SECONDS = (1e9, 2.2e9)


@dataclass(frozen=True, slots=True)
class Frame:
    """What a caller passed, taken apart. `labels` is the index of a pandas object."""

    values: Any
    times: Any
    labels: Any

    def labelled(self, changes: list[ChangePoint], first: int = 0) -> list[ChangePoint]:
        """Give each change the label of its row. `first` is the index of this frame's first row."""
        return [replace(change, label=self._label(change, first)) for change in changes]

    def _label(self, change: ChangePoint, first: int) -> object:
        if self.labels is None:
            return change.index
        if change.index >= first:
            return self.labels[change.index - first : change.index - first + 1].tolist()[0]
        # The change began in an earlier frame, of which only the times are known.
        if self.times is not self.labels or change.time is None:
            return None
        zone = getattr(self.labels, "tz", None)
        return change.time.astimezone(zone) if zone else change.time.replace(tzinfo=None)


def read(values: Any, timestamps: object, dim: int | None = None) -> Frame:
    """Take a frame's times from its time column, or else its index, unless they are given.

    Numbers are taken for Unix time only if the frame has more columns than `dim`.
    """
    labels = getattr(values, "index", None)
    is_one_point = getattr(values, "ndim", 2) == 1 and dim not in (None, 1)
    labels = labels if hasattr(labels, "dtype") and not is_one_point else None
    names = _column_names(values)
    found = {name: _times_in(name, values[name], len(names) > (dim or 1)) for name in names}
    clocks = {name: times for name, times in found.items() if times is not None}
    is_index_dated = labels is not None and getattr(labels.dtype, "kind", None) == "M"
    if timestamps is None and len(clocks) > 1:
        raise InputError("timestamps", f"must say which is the time: the frame has {list(clocks)}")
    if timestamps is None:
        timestamps = next(iter(clocks.values()), labels if is_index_dated else None)
    if clocks:
        values = values[[name for name in names if name not in clocks]]
    return Frame(values, timestamps, labels)


def columns(values: Any) -> Any:
    """Pairs of a name and a column, of a frame or a mapping. None for anything else."""
    if callable(getattr(values, "items", None)):
        return values.items() if getattr(values, "ndim", 2) == 2 else None
    return [(name, values[name]) for name in _column_names(values)] or None


def named_columns(argument: str, series: Any) -> dict[str, Floats]:
    """The columns of a mapping or a frame, which the caller passed as `argument`."""
    if (pairs := columns(series)) is None:
        raise InputError(argument, "must be a mapping from names to values, or a frame")
    found: dict[str, Floats] = {}
    for key, values in pairs:
        name = str(key)
        try:
            numbers = as_numbers(values)
        except InputError as error:
            raise InputError(argument, f"{name!r}: {error.reason}") from None
        if numbers.ndim != 1:
            raise InputError(argument, f"{name!r} must have shape (n,), not {numbers.shape}")
        if found.setdefault(name, numbers) is not numbers:
            raise InputError(argument, f"has the name {name!r} twice")
    return found


def take_column(values: Any, name: object) -> tuple[Any, object]:
    """A frame without the column of that name, and the column. Other arguments are unchanged."""
    if not isinstance(name, str) or name not in (names := _column_names(values)):
        return values, name
    return values[[each for each in names if each != name]], values[name]


def own_names(values: object) -> list[str] | None:
    """A frame's column names or a series' name, if they can be the names of channels."""
    names = list(getattr(values, "columns", [getattr(values, "name", None)]))
    usable = all(isinstance(name, str) and 1 <= len(name) <= MAX_NAME_LENGTH for name in names)
    return names if usable and len(set(names)) == len(names) else None


def check_column_order(values: object, channels: tuple[str, ...]) -> None:
    """Columns are read by position, so the channels' own names in another order are a mistake."""
    columns = tuple(_column_names(values))
    if columns != channels and set(columns) == set(channels):
        raise InputError("values", f"its columns must be in the channels' order, {list(channels)}")


def _column_names(values: Any) -> list[Any]:
    """Those of a frame whose columns can be picked by name."""
    names = list(getattr(values, "columns", ())) if hasattr(values, "dtypes") else []
    return names if len(set(names)) == len(names) else []


def _times_in(name: object, column: Any, may_be_numbers: bool) -> object:
    """A column's times, if its type, or its name and its first value, say that it holds them."""
    if getattr(column.dtype, "kind", None) == "M" or str(column.dtype).startswith("Date"):
        return column
    first = next(iter(column), None)
    if isinstance(first, date):
        return [datetime.combine(day, time(), UTC) if type(day) is date else day for day in column]
    if str(name).lower() not in _TIME_NAMES:
        return None
    if isinstance(first, str):
        return [_parse_time(name, text) for text in column]
    low, high = _UNIX_SECONDS
    if may_be_numbers and isinstance(first, int | float) and low <= first < high:
        seconds = np.asarray(column, dtype=np.float64)
        return seconds if (np.diff(seconds) >= 0).all() else None
    return None


def _parse_time(name: object, text: Any) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except (TypeError, ValueError):
        raise InputError("values", f"{text!r} in column {name!r} is not an ISO 8601 time") from None
