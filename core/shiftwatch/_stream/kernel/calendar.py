"""The calendar, as compiled code reads it: a zone's offsets, holidays, and the days of a month."""

from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch._stream.arrays import Integers, Record
from shiftwatch._stream.kernel.compiler import step
from shiftwatch._stream.kernel.locations import integer_at

_DAY, _SECOND = 86_400, 10**9
_END = 4_102_444_800  # 2100-01-01, in Unix seconds


def _month_keys() -> np.ndarray[tuple[int, int], np.dtype[np.int8]]:
    days = np.arange("1970", "1998", dtype="datetime64[D]")  # the calendar repeats until 2100
    months = days.astype("datetime64[M]")
    first, end = months.astype(days.dtype), (months + 1).astype(days.dtype)
    date, is_working = (days - first).astype(int), np.is_busday(days)
    keys = [
        date + 1,
        (end - days).astype(int),
        (np.busday_count(first, days) + 1) * is_working,
        np.busday_count(days, end) * is_working,
        date // 7 * 7 + days.astype(int) % 7 + 1,
    ]
    return np.array(keys, np.int8).T.copy()


# For each day from 1970 on, the ways to name it in its month: from the start and from the end, the
# same in working days (0 at weekends), and as in "the second Tuesday".
MONTH_KEYS = _month_keys()


@lru_cache(maxsize=256)
def calendar_table(timezone: str | None, holidays: tuple[str, ...] | None) -> Integers:
    """Rows of a start, the offset from UTC since then, in nanoseconds, and 1 on a holiday."""
    if timezone is None and holidays is None:
        return np.empty((0, 3), np.int64)
    zone = ZoneInfo(timezone) if timezone else UTC

    def local(second: int) -> datetime:
        return datetime.fromtimestamp(second, zone)

    starts = {0}
    for low, high in pairwise(range(0, _END, 7 * _DAY)):
        offset = local(low).utcoffset()
        while local(high).utcoffset() != offset and high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if local(middle).utcoffset() == offset else (low, middle)
            starts |= {high} if high - low == 1 else set()
    for day in holidays or ():
        midnight = datetime.fromisoformat(day).replace(tzinfo=zone)
        last_second = midnight.replace(hour=23, minute=59, second=59, fold=1)
        starts |= {int(midnight.timestamp()), int(last_second.timestamp()) + 1}
    dates, rows = set(holidays or ()), []
    for start in sorted(starts):
        time = local(start)
        offset_seconds = int(time.replace(tzinfo=UTC).timestamp()) - start
        rows.append((start * _SECOND, offset_seconds * _SECOND, str(time.date()) in dates))
    return np.array(rows, np.int64)


@step
def calendar_at(config: Record, time: int) -> tuple[int, bool]:
    """The offset from UTC at a time, and whether that is in a holiday."""
    low, size = 0, config.calendar_rows
    if size == 0:
        return 0, False
    while size > 1:
        half = size // 2
        low += half * (integer_at(config.calendar + 24 * (low + half)) <= time)
        size -= half
    row = config.calendar + 24 * low
    return integer_at(row + 8), integer_at(row + 16) != 0 and integer_at(row) <= time
