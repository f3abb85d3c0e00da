"""Put a change into one sentence."""

import math
from typing import NamedTuple

from shiftwatch._stream.contrast import Contrast

LARGEST_PERCENTAGE = 999
ROUNDING = 1e-9  # a value below this share of the move is shown as 0
_PERIODS = {"a second": 1, "a minute": 60, "an hour": 3_600, "a day": 86_400}


class Circumstances(NamedTuple):
    """What a sentence needs to know beside the levels.

    Attributes:
        has_pattern: The change is one against the series' usual pattern.
        stayed: The values did not move, where the pattern did.
        is_return: The change undoes an earlier one.
        interval: The seconds from one point to the next, or 0 if there is no clock.
        duration: The seconds since the change.
    """

    has_pattern: bool = False
    stayed: bool = False
    is_return: bool = False
    interval: float = 0.0
    duration: float = 0.0


def of_level(name: str, contrast: Contrast, circumstances: Circumstances) -> str:
    """``p50 rose from 120 to 171 (+42%)``"""
    old, new = contrast.before.median, contrast.after.median
    shift = contrast.means[1] - contrast.means[0]
    # The median of rare events or small counts barely follows their rate.
    if (new - old) * math.copysign(1, shift) <= abs(shift) / 2:
        name, (old, new) = f"the mean of {name}", contrast.means
    if not circumstances.stayed:
        return f"{name} {_moved(old, new)}"
    expected, actual = _pair(old, new)
    if circumstances.is_return:
        return f"{name} is still at {actual}, which is less unusual at this time"
    return f"{name} stayed at {actual}, where {expected} was expected at this time"


def of_spread(name: str, contrast: Contrast) -> str:
    """``the spread of p50 rose from 17 to 40 (+135%)``"""
    return f"the spread of {name} {_moved(contrast.before.spread, contrast.after.spread)}"


def of_shape(name: str, contrast: Contrast) -> str:
    """``the distribution of p50 changed shape around 120, and leans more to high values``"""
    sentence = f"the distribution of {name} changed shape around {_number(contrast.after.median)}"
    if abs(contrast.skew) < 0.15 * contrast.before.spread:
        return sentence
    return f"{sentence}, and leans more to {'high' if contrast.skew > 0 else 'low'} values"


def of_correlation(first: str, second: str, old: float, new: float) -> str:
    """``the correlation of cpu and load fell from 0.90 to 0.05``"""
    verb = "rose" if new > old else "fell"
    old, new = round(old, 2) + 0.0, round(new, 2) + 0.0  # adding 0.0 turns -0.0 into 0.0
    return f"the correlation of {first} and {second} {verb} from {old:.2f} to {new:.2f}"


def of_trend(name: str, level: float, old: float, new: float, circumstances: Circumstances) -> str:
    """``disk began to rise from 120, by 0.5 an hour``; `old` and `new` are slopes for a point."""
    period, points = "a point", 1.0
    if circumstances.interval > 0:
        # The longest unit that the trend has lasted for, so that the figure has been seen.
        lasted = [each for each in _PERIODS if _PERIODS[each] <= max(circumstances.duration, 1)]
        period, points = lasted[-1], _PERIODS[lasted[-1]] / circumstances.interval
    pace = f"by {_number(abs(new) * points, 2)} {period}"
    if new == 0:
        text = f"stopped {'rising' if old > 0 else 'falling'}, at {_number(level)}"
    elif old == 0 or (old > 0) != (new > 0):
        text = f"began to {'rise' if new > 0 else 'fall'} from {_number(level)}, {pace}"
    else:
        verb = "rising" if new > 0 else "falling"
        speed = "faster" if abs(new) > abs(old) else "slower"
        text = f"is {verb} {speed}: {pace}, from {_number(abs(old) * points, 2)}"
    return f"{name} {text}{', against its usual pattern' if circumstances.has_pattern else ''}"


def _moved(old: float, new: float) -> str:
    first, second = _pair(old, new)
    return f"{'rose' if new > old else 'fell'} from {first} to {second}{_percentage(old, new)}"


def _pair(old: float, new: float) -> tuple[str, str]:
    # The larger gets enough digits to show two of the difference, and the smaller as many places.
    largest = _magnitude(max(abs(old), abs(new)))
    digits = min(max(3, 2 + largest - _magnitude(abs(new - old))), 15)
    first, second = (
        _number(value, max(digits - largest + _magnitude(value), 2))
        if abs(value) > ROUNDING * abs(new - old)
        else "0"
        for value in (old, new)
    )
    return first, second


def _percentage(old: float, new: float) -> str:
    if old <= 0 or new < 0 or not 0.005 * old <= abs(new - old) <= LARGEST_PERCENTAGE / 100 * old:
        return ""
    percent = 100 * (new - old) / old
    return f" ({percent:+.0f}%)" if abs(percent) >= 9.95 else f" ({percent:+.1f}%)"


def _number(value: float, digits: int = 3) -> str:
    if value != 0 and not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value + 0.0:,.{max(digits - 1 - _magnitude(value), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0
