"""Choose the levels that an event quotes from the values that the series really had.

A change is judged on values less a pattern or a slope. Putting that back on a level to which it
does not apply, such as the 0 of an outage, gives a value that the series never had.
"""

from dataclasses import replace

import numpy as np

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.contrast import Contrast, present
from shiftwatch._stream.examination.level import LOCAL_VALUES
from shiftwatch._stream.history import Stretch

# A series has stayed where it was if its own move is less than this share of the change.
_STAYED_SHARE = 0.25


def quoted_each(
    contrasts: list[Contrast], points: Stretch, start: int, *, is_return: bool = False
) -> list[Contrast]:
    """Each channel's contrast, quoted if anything was taken off its values."""
    return [
        quoted(each, as_sent, start, by_median=each.median_follows, is_return=is_return)
        if expected[-1]
        else each
        for each, as_sent, expected in zip(contrasts, points.as_sent, points.expected, strict=True)
    ]


def quoted(
    judged: Contrast, as_sent: Floats, start: int, *, by_median: bool, is_return: bool = False
) -> Contrast:
    """A contrast with levels from `as_sent`, in which the change is at `start`. NaN is unknown.

    If the series' own move is not about that of the change, the level before stays the one that
    was expected. But a return's expectation rests on a level that has ended, and a negative one
    says nothing of a series that is not.

    Args:
        by_median: Whether the levels are medians, which are values. A mean only lies among them.
    """
    before, after = present(as_sent[:start])[-LOCAL_VALUES:], present(as_sent[start:])
    if not len(after):
        return judged
    is_known, before = len(before) > 0, before if len(before) else after
    fit = _nearest if by_median else _within
    expected, move = judged.means[0], judged.means[1] - judged.means[0]
    old, new = fit(expected, before), fit(judged.means[1], after)
    has_moved = is_known and abs(new - old - move) <= (1 - _STAYED_SHARE) * abs(move)
    has_stayed = is_known and abs(new - old) < _STAYED_SHARE * abs(move)
    is_expectation = not (has_moved or is_return or expected < 0 <= present(as_sent).min())
    held = replace(judged.before, median=fit(judged.before.median, before))
    return replace(
        judged,
        before=judged.before if is_expectation else held,
        after=replace(judged.after, median=fit(judged.after.median, after)),
        means=(old if has_moved else expected, new),
        course="moved" if has_moved else "stayed" if has_stayed else "other",
        is_expectation=is_expectation,
    )


def _nearest(level: float, values: Floats) -> float:
    return float(values[np.abs(values - level).argmin()])


def _within(level: float, values: Floats) -> float:
    return float(np.clip(level, values.min(), values.max()))
