"""Turn what callers pass as points and timestamps into the kernel's arrays."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch._errors import InputError
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.state import NO_TIME

NO_TIMES: Integers = np.empty(0, dtype=np.int64)

_FLOAT = np.dtype(np.float64)
_NANOSECONDS = np.dtype("datetime64[ns]")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_MAX_SECONDS = 9.2e9  # what 64 bits of nanoseconds can hold: the years 1678 to 2261


def as_numbers(values: object) -> Floats:
    """`values` as floats of the same shape, with None and pd.NA as NaN. Text is refused."""
    if type(values) is np.ndarray and values.dtype is _FLOAT:
        return values
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("values", "the rows are not all of the same length") from None
    if array.dtype.kind in "mM":  # As objects, nanoseconds would pass for integers.
        raise InputError("values", f"must be numbers, not {array.dtype}")
    if array.dtype.kind not in "biuf":
        items = [_number_or_none(value) for value in np.asarray(values, dtype=object).flat]
        array = np.array(items, dtype=object).reshape(array.shape)
    try:
        numbers = array.astype(np.float64)
    except OverflowError:
        raise InputError("values", "a number is too large for a 64-bit float") from None
    if isinstance(values, np.ma.MaskedArray):
        numbers[np.ma.getmaskarray(values)] = np.nan
    return numbers


def _number_or_none(value: object) -> object:
    if value is None or isinstance(value, Real | Decimal | np.bool_):
        return value
    if type(value).__name__ == "NAType":
        return None
    raise InputError("values", f"{value!r} is not a number")


def as_points(values: object, dim: int) -> Floats:
    """One point or many, as a writable C-contiguous array of shape (n, dim)."""
    points = as_numbers(values)
    if points.ndim < 2 and (dim == 1 or points.size in (0, dim)):
        points = points.reshape(-1, dim)
    if points.ndim != 2 or points.shape[1] != dim:
        raise InputError(
            "values", f"expected points of dimension {dim}, got an array of shape {points.shape}"
        )
    return _in_kernel_layout(points)


def as_times(timestamps: object, count: int) -> Integers:
    """Timestamps as Unix nanoseconds of shape (count,), or `NO_TIMES`."""
    if timestamps is None:
        return NO_TIMES
    if type(timestamps) is np.ndarray and timestamps.dtype == _NANOSECONDS:
        times = timestamps.view(np.int64)
    else:
        times = _to_nanoseconds(timestamps)
    if times.shape != (count,):
        if times.ndim > 1 or times.size != count:
            raise InputError("timestamps", f"got {times.size} for {count} points")
        times = times.reshape(count)
    return _in_kernel_layout(times)


def as_datetime(nanoseconds: int) -> datetime | None:
    """A stored timestamp as a UTC datetime."""
    return None if nanoseconds == NO_TIME else _EPOCH + _MICROSECOND * (nanoseconds // 1000)


def _in_kernel_layout(array: NDArray[Any]) -> NDArray[Any]:
    # numba would compile the kernel again for a strided, read-only or unaligned array.
    return array if array.flags.carray else array.copy()


def _to_nanoseconds(timestamps: object) -> Integers:
    # Asked for its base type, a pandas array with a zone gives UTC, not an object for each time.
    base = getattr(getattr(timestamps, "dtype", None), "base", None)
    try:
        array = np.asarray(timestamps, base)
    except ValueError:
        raise InputError("timestamps", "must be a flat list") from None
    if array.dtype.kind == "M":
        _check_range(array[~np.isnat(array)].astype("datetime64[s]").astype(np.float64))
        return array.astype(_NANOSECONDS).view(np.int64)
    if array.dtype.kind not in "iuf":
        array = np.array([_to_seconds(time) for time in array.ravel().tolist()])
    seconds = array.astype(np.float64)
    _check_range(seconds)
    return np.asarray(np.rint(seconds * 1e6).astype(np.int64) * 1000)


def _to_seconds(time: object) -> float:
    if isinstance(time, datetime) and time == time:  # pd.NaT is a datetime too
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    if isinstance(time, Real) and not isinstance(time, bool):
        return float(time)
    raise InputError("timestamps", f"{time!r} is neither a datetime nor Unix seconds")


def _check_range(seconds: Floats) -> None:
    outside = seconds[~(np.abs(seconds) < _MAX_SECONDS)]
    if outside.size:
        raise InputError(
            "timestamps", f"{outside[0]:g} Unix seconds is not a time from 1678 to 2261"
        )
