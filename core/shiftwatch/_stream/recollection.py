"""Read a channel's long memory back."""

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.history import bin_means
from shiftwatch._stream.kernel.profiles import NO_PATTERN, WEEK, WEEKLY
from shiftwatch._stream.kernel.state import (
    BUCKETS_KEPT,
    NO_TIME,
    PROFILE_MARGIN,
    SCALE_WIDTHS,
    State,
)


class Recollection:
    """Times are Unix seconds, and a counter's values are its rates."""

    def __init__(self, state: State, channel: int) -> None:
        self._state = state
        self._channel, self._stream, config = channel, state.stream[0], state.config[0]
        self._pattern, self._bins = int(state.channels["pattern"][channel]), int(config["bins"])
        self._has_bins = bool(config["by_clock"] and self._stream["origin"] != NO_TIME)
        self._bin_seconds = config["period"] / 1e9 / self._bins if self._has_bins else np.inf

    def means(self) -> tuple[Floats, Floats]:
        """Times and means, each stretch at the finest that is remembered. A gap is NaN."""
        layers = [self._bucket_means(scale) for scale in range(1, self._state.buckets.shape[1] + 1)]
        layers = [each for each in layers if len(each[0]) > 1 and self._is_finer_than_bins(each[0])]
        times, means = np.empty((2, 0))
        for own_times, own_means in [*layers, *([self._bin_means()] if self._has_bins else [])]:
            is_earlier = own_times < times.min(initial=np.inf)
            times, means = np.r_[own_times[is_earlier], times], np.r_[own_means[is_earlier], means]
        return times, means

    def pattern(self, start: float, end: float) -> tuple[Floats, Floats] | None:
        """Times that span a stretch, and how far from its level the channel is expected at each."""
        if self._pattern == NO_PATTERN or not self._has_bins:
            return None
        first, last = (int((each - self._time_of(0)) // self._bin_seconds) for each in (start, end))
        numbers = np.arange(max(first, last - self._state.cycles.shape[1] - self._bins), last + 2)
        period = self._state.profiles[self._channel, self._pattern - 1]
        period = period[PROFILE_MARGIN : PROFILE_MARGIN + self._bins]
        if self._pattern == WEEKLY:
            period = self._typical_week(period)
        return self._time_of(numbers), period[numbers % len(period)]

    def _typical_week(self, today: Floats) -> Floats:
        """The kernel draws up only the present day, so the others are medians of the past weeks."""
        end, kept = int(self._stream["bin"]), self._state.cycles.shape[1]
        numbers = end - 1 - (end - 1 - np.arange(kept)) % kept  # of the bins in the ring's slots
        weeks = bin_means(self._state, self._channel, numbers).reshape(-1, WEEK * self._bins)
        is_known = np.count_nonzero(np.isfinite(weeks), axis=0) > 0
        week = np.nanmedian(np.where(is_known, weeks, 0), axis=0)
        own = int(self._stream["bin"]) // self._bins % WEEK * self._bins + np.arange(self._bins)
        gaps = (week[own] - today)[is_known[own]]
        filled = np.tile(today, WEEK)
        if len(gaps):
            filled[is_known] = week[is_known] - gaps.mean()
        filled[own] = today
        return filled

    def _time_of(self, number: int | Floats | np.ndarray) -> Floats:
        place = np.asarray(number + self._stream["bin_centre"])
        return np.asarray(self._stream["origin"] / 1e9 + place * self._bin_seconds)

    def _bin_means(self) -> tuple[Floats, Floats]:
        ring, current = self._state.cycles[self._channel], int(self._stream["bin"])
        numbers = np.arange(max(current - len(ring), 0), current)
        return self._time_of(numbers), bin_means(self._state, self._channel, numbers)

    def _bucket_means(self, scale: int) -> tuple[Floats, Floats]:
        """Buckets hold what a pattern left over, so they show the values only if there is none."""
        state, width = self._state, int(SCALE_WIDTHS[scale])
        end, since = int(self._stream["stored"]) // width, state.channels["comparable_from"]
        first = max(end - BUCKETS_KEPT, -(-int(since[self._channel]) // width))
        numbers = np.arange(first, end if self._pattern == NO_PATTERN else first)
        starts = state.bucket_stamps[scale - 1]["time"].take(numbers, mode="wrap")
        means = state.buckets[self._channel, scale - 1]["mean"].take(numbers, mode="wrap")
        times, means = starts[starts != NO_TIME] / 1e9, means[starts != NO_TIME]
        return times + (np.median(np.diff(times)) / 2 if len(times) > 1 else 0), means

    def _is_finer_than_bins(self, times: Floats) -> bool:
        steps = np.diff(times)
        return bool(steps.min() > 0 and np.median(steps) < self._bin_seconds)
