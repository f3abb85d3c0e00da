"""Choose the levels that an event quotes from the values that the series really had.

A change is judged on values less a pattern or a slope. Putting that back on a level to which it
does not apply, such as the 0 of an outage, gives a value that the series never had.
"""

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.examination.level import LOCAL_VALUES
from shiftwatch._stream.kernel.compiler import (
    allocating_step,
    entry,
    plain_bool,
    plain_int,
    rare_step,
)
from shiftwatch._stream.kernel.locations import state_at
from shiftwatch._stream.kernel.ordering import finite, median
from shiftwatch._stream.measurement.comparison import (
    MOVED,
    OTHER,
    STAYED,
    Contrast,
    compare,
    median_follows,
)
from shiftwatch._stream.measurement.stretch import Stretch, read_stretch

# A series has stayed where it was if its own move is less than this share of the change.
_STAYED_SHARE = 0.25


@entry
def contrast_at(location: tuple[int, int], channel: int, first: int, change: int) -> Contrast:
    """Of a channel's points from the position `first` to `change`, and all those since."""
    state = state_at(location[0], location[1])
    points = read_stretch(state, channel, first, change, state.stream[0].stored)
    judged = compare(points.values[: points.start], points.values[points.start :])
    if not points.expected[-1]:
        return judged
    judged = with_expected(judged, points)
    return quoted(judged, points, median_follows(judged), plain_bool(False))


@allocating_step
def with_expected(judged: Contrast, points: Stretch) -> Contrast:
    """Put what was expected of the points after a change back on both levels."""
    values, expected = points.values[points.start :], points.expected[points.start :]
    known, as_sent, count, total = np.empty(len(values)), np.empty(len(values)), 0, 0.0
    for place in range(len(values)):
        known[count], as_sent[count] = values[place], values[place] + expected[place]
        if not np.isnan(as_sent[count]):
            count, total = count + 1, total + expected[place]
    if count == 0 or expected[-1] == 0:
        return judged
    offset, median_offset = total / count, median(as_sent[:count]) - median(known[:count])
    medians = judged.old_median + offset, judged.new_median + median_offset
    means = judged.old_mean + offset, judged.new_mean + offset
    return Contrast(*(medians + means + judged[4:]))


@allocating_step
def quoted(judged: Contrast, points: Stretch, by_median: bool, is_return: bool) -> Contrast:
    """A contrast with levels from the values as they were sent.

    If the series' own move is not about that of the change, the level before stays the one that
    was expected. But a return's expectation rests on a level that has ended, and a negative one
    says nothing of a series that is not.

    Args:
        by_median: Whether the levels are medians, which are values. A mean only lies among them.
    """
    as_sent, has_negatives = np.empty(len(points.values)), False
    for place in range(len(as_sent)):
        as_sent[place] = points.values[place] + points.expected[place]
        has_negatives |= as_sent[place] < 0
    before, after = finite(as_sent[: points.start])[-LOCAL_VALUES:], finite(as_sent[points.start :])
    if not len(after):
        return judged
    is_known, before = len(before) > 0, before if len(before) else after
    expected, move = judged.old_mean, judged.new_mean - judged.old_mean
    old, new = _among(expected, before, by_median), _among(judged.new_mean, after, by_median)
    has_moved = is_known and abs(new - old - move) <= (1 - _STAYED_SHARE) * abs(move)
    has_stayed = is_known and abs(new - old) < _STAYED_SHARE * abs(move)
    is_expectation = not (has_moved or is_return or (expected < 0 and not has_negatives))
    levels = (
        judged.old_median if is_expectation else _among(judged.old_median, before, by_median),
        _among(judged.new_median, after, by_median),
        old if has_moved else expected,
        new,
    )
    course = plain_int(MOVED if has_moved else STAYED if has_stayed else OTHER)
    return Contrast(*(levels + (course, is_expectation) + judged[6:]))  # noqa: RUF005


@rare_step
def _among(level: float, values: Floats, is_a_value: bool) -> float:
    """The nearest of the values to a level, or else the nearest number within their range."""
    nearest = low = high = values[0]
    for value in values:
        nearest = value if abs(value - level) < abs(nearest - level) else nearest
        low, high = min(low, value), max(high, value)
    return float(nearest if is_a_value else min(max(level, low), high))
