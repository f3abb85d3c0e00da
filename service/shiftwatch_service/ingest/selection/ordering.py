"""Judging points by their timestamps: new, duplicate, late, or dated too far ahead.

A stream takes only points that are later than its last. One wrong date far ahead would thus shut
out all that follow. So a point that leaps into the future is refused, and where one got in all the
same, as a stream's first point may, the stream's last time is set back once the next shows that.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.store.records import NO_TIME, RecentTimes

Times: TypeAlias = NDArray[np.int64]  # Unix nanoseconds

# A time is in the future when it is this far past the server's clock.
MAX_CLOCK_SKEW = 10 * 60 * 10**9
# A gap is a leap when it is this many of the stream's usual intervals, and also leads from the
# present into the future, or else is longer than any pause that a stream is likely to make.
_INTERVALS_IN_A_LEAP = 10
_LONG_PAUSE = 30 * 86_400 * 10**9


class Verdict(NamedTuple):
    """Which points to store, and why not the others. The rest of those are duplicates."""

    is_new: NDArray[np.bool_]
    last_time: int
    late: int = 0
    future: int = 0


def is_in_order(times: Times, last_time: int, horizon: int) -> bool:
    """Whether all are new, as far as can be told without the stream's recent times."""
    if not times.size:
        return True
    earliest = times[0] if last_time == NO_TIME else last_time
    enters_future = earliest <= horizon < times[-1]
    return bool(times[0] > last_time and not enters_future and (times[1:] > times[:-1]).all())


def judge(times: Times, last_time: int, horizon: int, recent: RecentTimes) -> Verdict:
    """Times after `horizon` are in the future."""
    interval = _usual_interval(np.concatenate([recent.times, times]))
    is_stored = np.isin(times, recent.times)
    is_future = _is_stray(times, last_time, horizon, interval) & ~is_stored
    if (unknown := times[~(is_stored | is_future)]).size and unknown[0] < last_time:
        last_time = _time_before_leap(int(unknown[0]), last_time, horizon, interval, recent)
    if _leaps_into_future(times[~is_future], last_time, horizon, interval, recent):
        is_future |= (times > horizon) & ~is_stored

    candidates = np.where(is_future | is_stored, NO_TIME, times)
    is_new = candidates > np.maximum.accumulate(np.concatenate(([last_time], candidates)))[:-1]
    others = times[~(is_new | is_future | is_stored)]
    late = count_late(others[~np.isin(others, times[is_new])], recent)
    return Verdict(is_new, int(times[is_new].max(initial=last_time)), late, int(is_future.sum()))


def count_late(times: Times, recent: RecentTimes) -> int:
    """How many of these times the stream lacks. It is taken to have had those before its ring."""
    is_late = ~np.isin(times, recent.times)
    if recent.first_offset and recent.times.size:
        is_late &= times >= recent.times.min()
    return int(is_late.sum())


def _usual_interval(times: Times) -> float:
    """The lower median of the gaps, or 0 if there are too few to tell a usual one."""
    gaps = np.diff(times.astype(np.float64))
    gaps = np.sort(gaps[gaps > 0])
    return float(gaps[(len(gaps) - 1) // 2]) if len(gaps) > 1 else 0


def is_leap(start: int, end: int, horizon: int, interval: float) -> bool:
    shortest = MAX_CLOCK_SKEW if start <= horizon < end else _LONG_PAUSE
    return end - start > max(shortest, _INTERVALS_IN_A_LEAP * interval)


def _is_stray(times: Times, last_time: int, horizon: int, interval: float) -> NDArray[np.bool_]:
    """Which points are a leap ahead of the next, which goes on from the one before them."""
    is_stray = np.zeros(len(times), np.bool_)
    for at in np.flatnonzero(times[1:] < times[:-1]).tolist():
        before = times.item(at - 1) if at else last_time
        time = times.item(at)
        after = times.item(at + 1)
        goes_on = time > horizon if before == NO_TIME else after > before
        is_stray[at] = goes_on and is_leap(after, time, horizon, interval)
    return is_stray


def _leaps_into_future(
    times: Times, last_time: int, horizon: int, interval: float, recent: RecentTimes
) -> bool:
    """Whether a stream that is in the present would get to these future times by a leap."""
    present = int(times[times <= horizon].max(initial=last_time))
    if not NO_TIME < present <= horizon or not (future := times[times > horizon]).size:
        return False
    first = int(future.min())
    # A stream that lives in the future goes on there, even after a point dated in the present.
    present = max(present, int(recent.times.max(initial=present)))
    return is_leap(present, first, horizon, interval) if interval else first - present > _LONG_PAUSE


def _time_before_leap(
    time: int, last_time: int, horizon: int, interval: float, recent: RecentTimes
) -> int:
    """The stream's last time without the stored points that `time` shows to be wrongly dated."""
    earlier = np.flatnonzero(recent.times < time)
    ahead = recent.times[earlier[-1] + 1 :] if earlier.size else recent.times
    first_ahead = int(ahead.min(initial=last_time))
    is_lone_point = len(ahead) <= 1 and (earlier.size > 0 or first_ahead > horizon)
    # Unless `time` fits between stored points, it may belong among those that have left the ring.
    is_before_all = first_ahead - time > _INTERVALS_IN_A_LEAP * interval * recent.first_offset
    if (
        is_leap(time, first_ahead, horizon, interval)
        and (time <= horizon < first_ahead or is_lone_point)
        and (earlier.size or is_before_all)
    ):
        return int(recent.times[earlier].max(initial=NO_TIME))
    return last_time
