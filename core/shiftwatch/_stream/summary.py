"""Put a change into one sentence."""

import math

from shiftwatch._stream.contrast import Contrast

LARGEST_PERCENTAGE = 999
ROUNDING = 1e-9  # a value below this share of the move is shown as 0


def of_level(name: str, contrast: Contrast) -> str:
    """``p50 rose from 120 to 171 (+42%)``"""
    old, new = contrast.before.median, contrast.after.median
    shift = contrast.means[1] - contrast.means[0]
    # The median of rare events or small counts barely follows their rate.
    if (new - old) * math.copysign(1, shift) <= abs(shift) / 2:
        return f"the mean of {name} {_moved(*contrast.means)}"
    return f"{name} {_moved(old, new)}"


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


def of_trend(name: str, level: float, old: float, new: float) -> str:
    """``disk began to rise from 120, by 0.5 a point``; `old` and `new` are slopes."""
    if new == 0:
        return f"{name} stopped {'rising' if old > 0 else 'falling'}, at {_number(level)}"
    if old * new <= 0:
        verb = "rise" if new > 0 else "fall"
        return f"{name} began to {verb} from {_number(level)}, by {_number(abs(new), 2)} a point"
    verb, pace = "rising" if new > 0 else "falling", "faster" if abs(new) > abs(old) else "slower"
    return (
        f"{name} is {verb} {pace}: by {_number(abs(new), 2)} a point, from {_number(abs(old), 2)}"
    )


def _moved(old: float, new: float) -> str:
    # The larger gets enough digits to show two of the difference, and the smaller as many places.
    largest = _magnitude(max(abs(old), abs(new)))
    digits = min(max(3, 2 + largest - _magnitude(abs(new - old))), 15)
    first, second = (
        _number(value, max(digits - largest + _magnitude(value), 2))
        if abs(value) > ROUNDING * abs(new - old)
        else "0"
        for value in (old, new)
    )
    text = f"from {first} to {second}"
    return f"{'rose' if new > old else 'fell'} {text}{_percentage(old, new)}"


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
