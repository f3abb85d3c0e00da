"""Rows that share a time or a key are repeats of one measurement, and count once."""

from collections.abc import Iterable

import numpy as np

from shiftwatch._errors import InputError
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.kernel.state import NO_TIME


def groups_of_times(times: Integers) -> Integers | None:
    """For each row, the first row of its time. None if no two rows share one."""
    if (times[1:] > times[:-1]).all():
        return None
    _, firsts, groups = np.unique(times, return_index=True, return_inverse=True)
    return np.where(times == NO_TIME, np.arange(len(times)), firsts[groups])


def groups_of_keys(keys: object, count: int) -> Integers:
    """For each row, the first row of its key."""
    firsts: dict[object, int] = {}
    if isinstance(keys, str) or not isinstance(keys, Iterable):
        raise InputError("keys", f"must be a frame's column or one key for each row, not {keys!r}")
    try:
        groups = [firsts.setdefault(key, row) for row, key in enumerate(keys)]
    except TypeError as error:
        raise InputError("keys", f"must be text, numbers or tuples, but has an {error}") from None
    if len(groups) != count:
        raise InputError("keys", f"got {len(groups)} for {count} points")
    return np.array(groups, dtype=np.int64)


def medians(points: Floats, groups: Integers) -> tuple[Floats, Integers]:
    """Each group's median in each channel, without missing values, and its first row."""
    firsts, sizes = np.unique(groups, return_counts=True)
    starts = sizes.cumsum() - sizes
    columns = []
    for column in np.where(np.isfinite(points), points, np.nan).T:
        ordered = column[np.lexsort((column, groups))]  # NaN sorts last
        present = np.maximum(np.add.reduceat(~np.isnan(ordered), starts, dtype=np.int64), 1)
        lower, upper = ordered[starts + (present - 1) // 2], ordered[starts + present // 2]
        columns.append(lower / 2 + upper / 2)
    return np.column_stack(columns), firsts
