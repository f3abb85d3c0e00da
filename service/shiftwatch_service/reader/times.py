"""Times as they are written, parsed to microseconds since 1970 in UTC.

A general date parser guesses day or month for each cell on its own, which misreads the first
twelve days of every month. Here the order is one fact about the whole column.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.reader.numbers import CellError, NumberFormat

DAY = 86_400_000_000
# Microseconds in each unit that --time-format can name.
UNITS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "excel": float(DAY)}
_EXCEL_1970 = 25_569
# Points carry nanoseconds in 64 bits, which reach from 1677 to 2262.
_LIMIT = 2**63 // 1000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_UTC_NAMES = ("Z", "UTC", "GMT")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_CLOCK = (
    r"(?P<hour>\d\d?)(?P<colon>[:.])(?P<minute>\d\d)"
    r"(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s?(?:(?P<half>[ap])\.?\s?m\.?)?\s?(?P<zone>[a-z]{1,5})??"
    r"(?:(?P<offset>[+-]\d\d(?::?\d\d)?)(?: [a-z]{3,5}| \([^()]*\))?)?"
)
_DATES = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<other>\d\d?)(?P=mark){_YEAR}",
    rf"(?P<day>\d\d?)\.?[-/ ]?{_MONTH}[-/, ]{{0,2}}{_YEAR}",
    rf"{_MONTH} (?P<day>\d\d?)(?:st|nd|rd|th)?,? {_YEAR}",
    r"(?P<year>\d{4})-(?P<month>\d\d)",
    rf"{_MONTH}[- ](?P<year>\d{{4}})",
)
# Finnish and Danish clocks read 20.00.00. Without its seconds, that is a value after a date.
_JOIN = r"(?:[t_]|(?<=\d{4}):|,? {1,2}(?:at |@ )?)(?=\d\d?(?::|\.\d\d\.))"
_DATED = [re.compile(rf"{_WEEKDAY}{date}(?:{_JOIN}{_CLOCK})?", re.I) for date in _DATES]
_COMPACT = re.compile(
    r"(?P<year>(?:19|20)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)"
    r"(?:t?(?P<hour>[0-2]\d)(?P<minute>[0-5]\d)(?P<second>[0-5]\d)?z?)?",
    re.I,
)
_UNDATED = re.compile(rf"(?=\d\d?:){_CLOCK}", re.I)
# What C's ctime and the `date` command write, with the year last.
_CTIME = re.compile(rf"{_WEEKDAY}{_MONTH} +(?P<day>\d\d?) {_CLOCK} (?P<year>\d{{4}})", re.I)
_FORMS = [*_DATED, _COMPACT, _UNDATED, _CTIME]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d|$)")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?Z?", re.ASCII)


def _fields(cell: str) -> dict[str, str] | None:
    cell = cell.strip()
    for form in _FORMS:
        if match := form.fullmatch(cell):
            return match.groupdict("")
    return None


def is_written_time(cell: str) -> bool:
    """Whether a cell has the shape of a date, a time of day, or both."""
    return _fields(cell) is not None


def is_time_of_day(cell: str) -> bool:
    return _UNDATED.fullmatch(cell.strip()) is not None


def zone_name(cell: str) -> str | None:
    """The abbreviation, such as CET, that is all that a cell says of a zone other than UTC."""
    fields = _fields(cell) or {}
    name = fields.get("zone", "").upper()
    return None if name in ("", *_UTC_NAMES) or fields["offset"] else name


class NumericDate(NamedTuple):
    """A date such as 03/04/2025, of whose `first` and `other` either may be the day."""

    first: int
    other: int
    year: int
    mark: str

    @property
    def may_be_year_first(self) -> bool:
        return self.year <= 31 and self.other <= 12


def numeric_date(cell: str) -> NumericDate | None:
    if not (match := _DATED[1].fullmatch(cell.strip())):
        return None
    return NumericDate(int(match["first"]), int(match["other"]), int(match["year"]), match["mark"])


@dataclass(frozen=True)
class WrittenTime:
    """Dates and times in words and punctuation.

    Attributes:
        zone: Applies to cells that name none.
        pattern: A `strptime` pattern, in place of the forms known here.
    """

    day_first: bool = False
    zone: tzinfo = UTC
    pattern: str | None = None

    def parse(self, cells: Sequence[str]) -> NDArray[np.int64]:
        micros = self._parse_plain_iso(cells)
        if micros is None:
            micros = self._parse_each(cells)
        _check_range(micros)
        return micros

    def _parse_plain_iso(self, cells: Sequence[str]) -> NDArray[np.int64] | None:
        """NumPy reads the commonest form several times as fast."""
        if self.zone is UTC and not self.pattern and all(map(_PLAIN_ISO.fullmatch, cells)):
            with suppress(ValueError):
                return np.array([cell.removesuffix("Z") for cell in cells], "M8[us]").view(np.int64)
        return None

    def _parse_each(self, cells: Sequence[str]) -> NDArray[np.int64]:
        micros = np.empty(len(cells), dtype=np.int64)
        for position, cell in enumerate(cells):
            try:
                moment = self._parse_cell(cell.strip())
            except (ValueError, OverflowError, re.error):
                raise CellError(position) from None
            if moment.tzinfo is None:
                moment = moment.replace(tzinfo=self.zone)
            micros[position] = (moment - _EPOCH) // _MICROSECOND
        return micros

    def _parse_cell(self, cell: str) -> datetime:
        if self.pattern:
            return datetime.strptime(cell, self.pattern)  # noqa: DTZ007
        if _ISO.match(cell):
            with suppress(ValueError):
                return datetime.fromisoformat(cell)
        if (fields := _fields(cell)) is None:
            raise ValueError(cell)
        moment = datetime(*self._date(fields), tzinfo=self.zone) + _since_midnight(fields)
        return _in_named_zone(moment, fields)

    def _date(self, fields: dict[str, str]) -> tuple[int, int, int]:
        if "year" not in fields:
            return 1970, 1, 1
        year = int(fields["year"])
        if len(fields["year"]) == 2:
            year += 2000 if year < 69 else 1900  # The POSIX rule.
        if "first" in fields:
            first, other = int(fields["first"]), int(fields["other"])
            return (year, other, first) if self.day_first else (year, first, other)
        month = fields["month"].lower()
        number = int(month) if month.isdigit() else _MONTHS.index(month) + 1
        return year, number, int(fields.get("day", 1))


def _since_midnight(fields: dict[str, str]) -> timedelta:
    hour, minute, second = (int(fields[name] or 0) for name in ("hour", "minute", "second"))
    # Meters end their day at 24:00.
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60:
        raise ValueError(fields)
    if half := fields.get("half"):
        hour = hour % 12 + (12 if half.lower() == "p" else 0)
    microsecond = int(fields.get("fraction", "")[:6].ljust(6, "0"))
    return timedelta(hours=hour, minutes=minute, seconds=second, microseconds=microsecond)


def _in_named_zone(moment: datetime, fields: dict[str, str]) -> datetime:
    """CST alone names three zones, so a name counts only if it is that of the moment's zone."""
    name = fields.get("zone", "").upper()
    if offset := fields.get("offset", "").replace(":", ""):
        shift = timedelta(hours=int(offset[1:3]), minutes=int(offset[3:] or 0))
        return moment.replace(tzinfo=timezone(-shift if offset[0] == "-" else shift))
    if name in _UTC_NAMES:
        return moment.replace(tzinfo=UTC)
    # The name also tells apart the two passes through the hour at which summer time ends.
    for candidate in (moment, moment.replace(fold=1)):
        if name in ("", candidate.tzname()):
            return candidate
    raise ValueError(name)


@dataclass(frozen=True)
class CountedTime:
    """Times as numbers: a key of `UNITS`, or None for Unix time in a unit told by its size."""

    numbers: NumberFormat
    unit: str | None = None

    def parse(self, cells: Sequence[str]) -> NDArray[np.int64]:
        counts = self.numbers.parse(cells)
        with np.errstate(over="ignore"):
            if self.unit == "excel":
                # A spreadsheet keeps milliseconds; finer digits are rounding noise.
                micros = np.round((counts - _EXCEL_1970) * UNITS["excel"], -3)
            elif self.unit:
                micros = counts * UNITS[self.unit]
            else:
                size = np.abs(counts)
                scale = np.select([size < 1e11, size < 1e14, size < 1e17], [1e6, 1e3, 1.0], 1e-3)
                micros = counts * scale
        _check_range(micros)
        return np.rint(micros).astype(np.int64)


def _check_range(micros: NDArray[np.float64] | NDArray[np.int64]) -> None:
    usable = np.abs(micros) < _LIMIT
    if not usable.all():
        raise CellError(int(usable.argmin()))
