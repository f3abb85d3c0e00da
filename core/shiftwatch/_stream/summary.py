"""Put a change into one sentence."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from shiftwatch._stream.events import Direction, Kind
from shiftwatch._stream.measurement.comparison import (
    FORGOTTEN,
    MOVED,
    STAYED,
    Contrast,
    median_follows,
)
from shiftwatch._wording.numbers import PLAIN, Unit

LARGEST_PERCENTAGE = 999
_PERIODS = {"a second": 1, "a minute": 60, "an hour": 3_600, "a day": 86_400}


class Circumstances(NamedTuple):
    """What a sentence needs to know beside the levels.

    Attributes:
        has_pattern: The change is one against the series' usual pattern.
        is_return: The change undoes an earlier one.
        interval: The seconds from one point to the next, or 0 if there is no clock.
        duration: The seconds for which the change has held.
    """

    has_pattern: bool = False
    is_return: bool = False
    interval: float = 0.0
    duration: float = 0.0


class Facts(NamedTuple):
    """All that a sentence says of a change.

    Attributes:
        contrast: Of the channel with the largest share.
        before_and_after: The slopes for a point, or the correlations.
    """

    kind: Kind
    contrast: Contrast
    before_and_after: tuple[float, float]
    circumstances: Circumstances

    @property
    def direction(self) -> Direction:
        contrast = self.contrast
        match self.kind:
            case "level":
                old, new = contrast.old_mean, contrast.new_mean
            case "spread":
                old, new = contrast.old_spread, contrast.new_spread
            case "shape":
                old, new = 0.0, contrast.skew
            case _:
                old, new = self.before_and_after
        return "up" if new > old else "down"

    def sentence(self, subjects: Sequence[str], unit: Unit = PLAIN) -> str:
        """`subjects` name the channels, largest share first."""
        name, contrast = subjects[0], self.contrast
        match self.kind:
            case "level":
                return _of_level(name, contrast, self.circumstances, unit)
            case "spread":
                moved = _moved(contrast.old_spread, contrast.new_spread, unit)
                return f"the spread of {name} {moved}"
            case "shape":
                return _of_shape(name, contrast, unit)
            case "correlation":
                return _of_correlation(name, subjects[1], *self.before_and_after)
            case "trend":
                return _of_trend(name, self, unit)


class Summary(str):
    """A change's sentence. It keeps its facts, so that it can be said in other names and units."""

    __slots__ = ("facts",)
    facts: Facts

    @classmethod
    def of(cls, facts: Facts, subjects: Sequence[str]) -> Self:
        summary = cls(facts.sentence(subjects))
        summary.facts = facts
        return summary


def _of_level(name: str, contrast: Contrast, circumstances: Circumstances, unit: Unit) -> str:
    """``p50 rose from 120 to 171 (+42%)``"""
    old, new = contrast.old_median, contrast.new_median
    if contrast.course == FORGOTTEN:
        move = contrast.new_mean - contrast.old_mean
        verb = "rose" if move > 0 else "fell"
        return f"{name} {verb} by {unit.text(abs(move))}, against its usual pattern"
    stayed = contrast.course == STAYED
    if contrast.course != MOVED and not contrast.is_expectation:
        verb = "is still at" if stayed else "is at"
        remark = "less unusual" if circumstances.is_return else "more than was expected"
        return f"{name} {verb} {unit.text(new)}, which is {remark} at this time"
    if not median_follows(contrast):
        name, (old, new) = f"the mean of {name}", (contrast.old_mean, contrast.new_mean)
    if contrast.course == MOVED:
        return f"{name} {_moved(old, new, unit)}"
    verb, (expected, actual) = "stayed at" if stayed else "was at", unit.pair(old, new)
    return f"{name} {verb} {actual}, where {expected} was expected at this time"


def _of_shape(name: str, contrast: Contrast, unit: Unit) -> str:
    """``the distribution of p50 changed shape around 120, and leans more to high values``"""
    sentence = f"the distribution of {name} changed shape around {unit.text(contrast.new_median)}"
    if abs(contrast.skew) < 0.15 * contrast.old_spread:
        return sentence
    return f"{sentence}, and leans more to {'high' if contrast.skew > 0 else 'low'} values"


def _of_correlation(first: str, second: str, old: float, new: float) -> str:
    """``the correlation of cpu and load fell from 0.90 to 0.05``"""
    verb = "rose" if new > old else "fell"
    old, new = round(old, 2) + 0.0, round(new, 2) + 0.0  # adding 0.0 turns -0.0 into 0.0
    return f"the correlation of {first} and {second} {verb} from {old:.2f} to {new:.2f}"


def _of_trend(name: str, facts: Facts, unit: Unit) -> str:
    """``disk began to rise from 120, by 0.5 an hour``"""
    _, contrast, (old, new), circumstances = facts
    period, points = "a point", 1.0
    if circumstances.interval > 0:
        # The longest unit that the trend has lasted for, so that the figure has been seen.
        lasted = [each for each in _PERIODS if _PERIODS[each] <= max(circumstances.duration, 1)]
        period, points = lasted[-1], _PERIODS[lasted[-1]] / circumstances.interval
    pace = f"by {unit.text(abs(new) * points, 2)} {period}"
    if new == 0:
        text = f"stopped {'rising' if old > 0 else 'falling'}, at {unit.text(contrast.new_median)}"
    elif old == 0 or (old > 0) != (new > 0):
        level = f" from {unit.text(contrast.old_median)}" if contrast.course == MOVED else ""
        text = f"began to {'rise' if new > 0 else 'fall'}{level}, {pace}"
    else:
        verb = "rising" if new > 0 else "falling"
        speed = "faster" if abs(new) > abs(old) else "slower"
        text = f"is {verb} {speed}: {pace}, from {unit.text(abs(old) * points, 2)}"
    return f"{name} {text}{', against its usual pattern' if circumstances.has_pattern else ''}"


def _moved(old: float, new: float, unit: Unit) -> str:
    first, second = unit.pair(old, new)
    percentage = "" if unit.is_percent else _percentage(old, new)
    return f"{'rose' if new > old else 'fell'} from {first} to {second}{percentage}"


def _percentage(old: float, new: float) -> str:
    if old <= 0 or new < 0 or not 0.005 * old <= abs(new - old) <= LARGEST_PERCENTAGE / 100 * old:
        return ""
    percent = 100 * (new - old) / old
    return f" ({percent:+.0f}%)" if abs(percent) >= 9.95 else f" ({percent:+.1f}%)"
