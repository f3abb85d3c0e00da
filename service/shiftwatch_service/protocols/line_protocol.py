r"""Decoding of InfluxDB line protocol: `measurement,tag=a field=1.5,other=2i 1700000000`.

A backslash escapes a comma or a space and, after the measurement, an equals sign. Before anything
else it is itself. In a quoted string it escapes any character.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NoReturn, TypeAlias

from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.errors import Problem, malformed, quote, too_large
from shiftwatch_service.protocols.samples import (
    MAX_SERIES_CHARACTERS,
    MAX_SERIES_LABELS,
    Refusal,
    Sample,
    Series,
)

# A line's measurement with its tags, and one field's key, both still escaped.
Key: TypeAlias = tuple[str, str]

AUTO = "auto"
_NANOSECONDS = {
    **dict.fromkeys(["", "n", "ns", "nanosecond"], 1),
    **dict.fromkeys(["u", "us", "µ", "µs", "microsecond"], 10**3),
    **dict.fromkeys(["ms", "millisecond"], 10**6),
    **dict.fromkeys(["s", "second"], 10**9),
    "m": 60 * 10**9,
    "h": 3600 * 10**9,
}
_BOOLEANS = {
    **dict.fromkeys(["t", "T", "true", "True", "TRUE"], 1.0),
    **dict.fromkeys(["f", "F", "false", "False", "FALSE"], 0.0),
}
_TEXT_FIELD = Refusal("text")
_BAD_LINES_NAMED = 3
_NOT_UTF_8 = re.compile("[\udc80-\udcff]")

# Every repetition is possessive, so matching takes linear time whatever the input.
_MEASUREMENT = r"(?:[^, \n\\]++|\\[, ]?+)++"
_NAME = r"(?:[^,= \n\\]++|\\[,= ]?+)++"
_BLANK = re.compile(r"(?:[ \t\r\n]++|#[^\n]*+)*+")
_SERIES = re.compile(rf"({_MEASUREMENT}(?:,{_NAME}={_NAME}){{0,{MAX_SERIES_LABELS}}}+) ++")
_FIELD = re.compile(
    rf"""(?P<key>{_NAME})=
    (?: (?P<integer>-?[0-9]{{1,20}}+(?=i)|[0-9]{{1,20}}+(?=u))[iu]
      | (?P<float>[-+]?+(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+)
      | (?P<boolean>{"|".join(_BOOLEANS)})
      | (?P<text>"(?:[^"\\]++|\\.)*+")
    )(?=[,\ \r\n]|\Z)""",
    re.VERBOSE | re.DOTALL,
)
_LINE_END = re.compile(r"(?: ++(-?[0-9]{1,19}+))?+[ \t\r]*+(?:\n|\Z)")
_LEADING_MEASUREMENT = re.compile(_MEASUREMENT)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_MEASUREMENT_ESCAPE = re.compile(r"\\([, ])")
_ESCAPE = re.compile(r"\\([,= ])")


def samples(
    body: bytes, precision: str, now: int, limit: int, *, accept_partial: bool = True
) -> Iterator[Sample[Key]]:
    """One sample for each field of each line, and a refusal for each line that cannot be parsed.

    Args:
        body: The lines. It is malformed if it has such a line and no good one.
        precision: The unit of their timestamps, or "auto" to tell it from the size of each.
        now: The time, in nanoseconds, of a first line without one. Each later line is a
            nanosecond on, so that lines of one series are not taken for duplicates.
        limit: The most fields that one line may have.
        accept_partial: If False, any such line makes the body malformed.
    """
    if precision not in _NANOSECONDS and precision != AUTO:
        reason = f"must be ns, us, ms, s, m, h or auto, not {quote(precision)}"
        raise Problem(400, "invalid", reason, field="precision")
    scanner, has_good_line = _Scanner(body), False
    errors: list[str] = []
    while scanner.find_line():
        try:
            series, fields, stamp = scanner.take_line(limit)
        except _BadLineError as error:
            if len(errors) < _BAD_LINES_NAMED:
                errors.append(detail := scanner.explain(error))
            else:
                detail = "further lines could not be parsed"
            if not accept_partial:
                raise malformed(detail) from None
            scanner.skip_line()
            yield Refusal("invalid", detail), now, math.nan
            continue
        time = now if stamp is None else stamp * (_NANOSECONDS.get(precision) or _guess_unit(stamp))
        now, has_good_line = now + 1, True
        for key, value in fields:
            yield (_TEXT_FIELD, time, math.nan) if value is None else ((series, key), time, value)
    if errors and not has_good_line:
        raise malformed(errors[0])


def _guess_unit(stamp: int) -> int:
    """The largest unit in which the time is before the year 2128."""
    return next((unit for unit in (10**9, 10**6, 10**3) if abs(stamp) * unit < 5 * 10**18), 1)


def describe(key: Key) -> Series | Refusal:
    """Name a series `measurement_field`, and label it with the line's tags."""
    series, field = key
    measurement, tags = _split_series(series)
    labels = dict(tags)
    if len(labels) < len(tags):
        return Refusal("invalid", "a line has the same tag twice")
    return Series(labels | {NAME_LABEL: f"{measurement}_{_unescape(field)}"})


@lru_cache(maxsize=1)  # The fields of a line ask one after another.
def _split_series(series: str) -> tuple[str, list[tuple[str, str]]]:
    measurement = _LEADING_MEASUREMENT.findall(series)[0]
    tags = _TAG.findall(series, len(measurement))
    unescaped = [(_unescape(name), _unescape(value)) for name, value in tags]
    return _MEASUREMENT_ESCAPE.sub(r"\1", measurement), unescaped


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)


class _BadLineError(Exception):
    """Its message is what was expected at the scanner's position."""


class _Scanner:
    """A position in a body. Lines cannot be split beforehand, as a string may hold a line end."""

    def __init__(self, body: bytes) -> None:
        self._text = body.decode("utf-8-sig", "surrogateescape")  # bad bytes cost only their line
        self._position = 0

    def find_line(self) -> bool:
        """Pass blank lines and comments. Returns whether anything follows them."""
        self.take(_BLANK, "")
        return self._position < len(self._text)

    def take(self, pattern: re.Pattern[str], expected: str) -> re.Match[str]:
        found = pattern.match(self._text, self._position) or self._fail(expected)
        self._position = found.end()
        return found

    def take_series(self) -> str:
        series = self.take(_SERIES, "a measurement, any ,tag=value pairs and a space")[1]
        if len(series) > MAX_SERIES_CHARACTERS:
            self._fail(f"at most {MAX_SERIES_CHARACTERS:,} characters before the fields")
        return series

    def take_fields(self, limit: int) -> list[tuple[str, float | None]]:
        """Read a line's keys and values. Text has the value None."""
        fields = []
        for _ in range(limit):
            field = self.take(_FIELD, 'key=value, with a value such as 1.5, 2i, true or "text"')
            fields.append((field["key"], _number(field)))
            if not self._text.startswith(",", self._position):
                return fields
            self._position += 1
        raise too_large("body", f"a line has more than {limit:,} fields")

    def take_line(self, limit: int) -> tuple[str, list[tuple[str, float | None]], int | None]:
        """A line's series, fields and timestamp. Raises _BadLineError."""
        start = self._position
        series, fields = self.take_series(), self.take_fields(limit)
        stamp = self.take(_LINE_END, "an integer timestamp or the end of the line")[1]
        if not self._text.isascii() and (
            bad := _NOT_UTF_8.search(self._text, start, self._position)
        ):
            self._position = bad.start()
            self._fail("UTF-8")
        return series, fields, None if stamp is None else int(stamp)

    def skip_line(self) -> None:
        end = self._text.find("\n", self._position)
        self._position = len(self._text) if end < 0 else end + 1

    def explain(self, error: _BadLineError) -> str:
        line = self._text.count("\n", 0, self._position) + 1
        rest = self._text[self._position : self._position + 60].partition("\n")[0]
        return f"unable to parse line {line}: expected {error}, at {rest!r}"

    def _fail(self, expected: str) -> NoReturn:
        raise _BadLineError(expected)


def _number(field: re.Match[str]) -> float | None:
    digits = field["float"] or field["integer"]
    return float(digits) if digits else _BOOLEANS.get(field["boolean"])
