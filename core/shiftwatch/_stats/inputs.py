"""Checks that turn a caller's arguments into arrays and numbers that the tests can use."""

import math
from decimal import Decimal
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shiftwatch._errors import InputError

Floats = NDArray[np.float64]

MIN_POINTS = 5
MAX_POINTS = 100_000
MIN_ALPHA = 1e-9
# Between these magnitudes, sums of squares neither overflow nor vanish.
TINY = 1e-140
HUGE = 1e140
# Stands in for a zero that is about to be divided by, or to have its logarithm taken.
SMALLEST = float(np.finfo(np.float64).tiny)


def finite_array(field: str, values: ArrayLike, limit: float = HUGE) -> Floats:
    """Return `values` as floats, all of them finite and at most `limit` in magnitude."""
    array = _floats(field, values)
    usable = np.abs(array) <= limit
    if not usable.all():
        position = tuple(int(i) for i in np.argwhere(~usable)[0]) if array.ndim else ()
        value = array[position]
        if array.shape[1:] == (1,):  # A single column is a flat sample.
            position = position[:1]
        where = f" at index {', '.join(map(str, position))}" if position else ""
        if math.isnan(value):
            raise InputError(field, f"has NaN or a missing value{where}; drop or fill it first")
        if math.isinf(value):
            raise InputError(field, f"has an infinite value{where}; values must be finite")
        raise InputError(field, f"has {value:g}{where}, past {limit:g} in magnitude; rescale it")
    return array


def _floats(field: str, values: ArrayLike) -> Floats:
    if isinstance(values, np.ma.MaskedArray) and np.ma.getmaskarray(values).any():
        raise InputError(field, "has masked values; drop or fill them first")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(field, "has rows of different lengths") from None
    if array.dtype.kind == "O":
        if array.ndim == 0:
            raise InputError(field, f"must be a list or an array, not {type(values).__name__}")
        return np.reshape([_float(field, value) for value in array.flat], array.shape)
    if array.dtype.kind not in "biuf":
        kind = "text" if array.dtype.kind in "US" else array.dtype.name
        raise InputError(field, f"must hold real numbers, not {kind}")
    return np.asarray(array, dtype=np.float64)


def _float(field: str, value: object) -> float:
    """Convert one item of a mixed array. NumPy would read text as numbers, and fail on pd.NA."""
    kind = "text" if isinstance(value, str | bytes) else type(value).__name__
    if kind in ("NoneType", "NAType"):
        return math.nan
    if not isinstance(value, Real | Decimal | np.bool_):
        raise InputError(field, f"must hold real numbers, not {kind}")
    try:
        return float(value)
    except OverflowError:
        raise InputError(field, "has a number too large for a float; rescale it") from None


def sorted_sample(field: str, values: ArrayLike) -> Floats:
    """Return a one-dimensional sample, sorted."""
    sample = np.sort(_one_dimensional(field, values))
    _check_range(field, sample[-1] - sample[0])
    return sample


def flat_sample(field: str, values: ArrayLike) -> Floats:
    """Return a one-dimensional sample, in the order given."""
    sample = _one_dimensional(field, values)
    _check_range(field, np.ptp(sample))
    return sample


def _one_dimensional(field: str, values: ArrayLike) -> Floats:
    """A single column counts as one dimension."""
    sample = finite_array(field, values)
    if sample.ndim == 2 and sample.shape[1] == 1:
        sample = sample[:, 0]
    if sample.ndim != 1:
        hint = "; GPW is the test for rows of several values" if sample.ndim == 2 else ""
        raise InputError(field, f"must be one-dimensional, got shape {sample.shape}{hint}")
    _check_length(field, len(sample))
    return sample


def point_rows(field: str, values: ArrayLike) -> Floats:
    """Return a sample of shape (n, d). A flat sample counts as one column."""
    rows = finite_array(field, values)
    if rows.ndim == 1:
        rows = rows[:, np.newaxis]
    if rows.ndim != 2 or rows.shape[1] == 0:
        raise InputError(field, f"must have shape (points, dimensions), got shape {rows.shape}")
    _check_length(field, len(rows))
    _check_range(field, np.ptp(rows, axis=0).max())
    return rows


def _check_length(field: str, length: int) -> None:
    if length < MIN_POINTS:
        raise InputError(field, f"has too few points: {length}, and at least {MIN_POINTS} needed")
    if length > MAX_POINTS:
        raise InputError(field, f"has too many points: {length:,}, and at most {MAX_POINTS:,} fit")


def _check_range(field: str, spread: float) -> None:
    if spread == 0:
        raise InputError(field, "is constant, so it has no variance to test")
    if spread < TINY:
        raise InputError(field, f"spans only {spread:g}, under {TINY:g}; rescale it")


def level(alpha: object) -> float:
    """Return a significance level."""
    if not isinstance(alpha, Real) or not MIN_ALPHA <= _float("alpha", alpha) < 1:
        raise InputError("alpha", f"must be at least {MIN_ALPHA:g} and below 1, got {alpha!r}")
    return float(alpha)


def standard_deviation(sigma: object) -> float:
    """Return a known σ."""
    if not isinstance(sigma, Real) or not TINY <= _float("sigma", sigma) <= HUGE:
        raise InputError("sigma", f"must be positive, from {TINY:g} to {HUGE:g}, got {sigma!r}")
    return float(sigma)


def switch(field: str, value: object) -> bool:
    """Return an option that is on or off. Text such as "false" would count as on."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(field, f"must be True or False, got {value!r}")
    return bool(value)


def whole_number(field: str, value: object, low: int, high: float = math.inf) -> int:
    """Return an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        bounds = f"of at least {low:,}" if math.isinf(high) else f"from {low:,} to {high:,}"
        raise InputError(field, f"must be an integer {bounds}, got {value!r}")
    return int(value)
