"""Picks the time column and the value columns, and says how to parse each."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from shiftwatch_service.reader import times
from shiftwatch_service.reader.cells import Kind
from shiftwatch_service.reader.keys import REPEAT_NAME, REVISION_NAME, SERIES_NAME
from shiftwatch_service.reader.numbers import NumberFormat, is_truth
from shiftwatch_service.reader.options import Options, ReadError, quote
from shiftwatch_service.reader.survey import Column
from shiftwatch_service.reader.table import Notes

_TIME_NAME = re.compile(
    r"(?:^|[^a-z])(?:(?:unix|date|event)?time(?:stamp)?s?|dates?|epoch|unix|zeit|datum|fecha)"
    r"(?:$|[^a-z])|^(?:t|ts|ds|dt|day|month|year|elapsed|step)$|_at$"
)
_COUNTER_NAME = re.compile(
    r"|#|i|n|id|idx|index|no\.?|nr\.?|row|sample|seq|unnamed: 0|x|secs?|seconds|minutes|hours"
)
_KEY_NAME = re.compile(r"(?:.*[_ .])?id|table|year|month|week|day|hour|minute|second")
_LABEL_NAME = re.compile(r"labels?|class|target|(?:is_?)?(?:anomaly|outlier|change_?point|cp)")
# Unix time from 2001 to 2039, in seconds, ms, µs and ns.
_EPOCHS = [(1e9 * scale, 2.2e9 * scale) for scale in (1, 1e3, 1e6, 1e9)]
# Under a time's heading, anything from 1973 on is Unix time.
_EARLIEST_EPOCH = 1e8
# Spreadsheet day numbers from 1982 to 2064.
_SPREADSHEET_DAYS = (30_000, 60_000)
# Fewer rows than this may rise by equal steps by chance.
_EVEN_ROWS = 10


@dataclass(frozen=True)
class Clock:
    """The rows' times.

    Attributes:
        columns: One column, or a date and a time of day.
        dated: False if it gives only an order, as elapsed seconds do.
        wraps: True for a time of day, which starts again at midnight.
    """

    columns: list[Column]
    format: times.WrittenTime | times.CountedTime
    dated: bool = True
    wraps: bool = False

    @property
    def name(self) -> str:
        return " + ".join(column.name for column in self.columns)


def names_a_time(heading: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", heading.strip())
    return _TIME_NAME.search(words.lower()) is not None


def find_column(columns: list[Column], wanted: str, option: str) -> Column:
    """Find a column by its name, in any case, or by its number from 1."""
    wanted = wanted.strip()
    for matches in (
        [column for column in columns if column.name == wanted],
        [column for column in columns if column.name.casefold() == wanted.casefold()],
        [column for column in columns if str(column.position + 1) == wanted],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " or ".join(str(column.position + 1) for column in matches)
            raise ReadError(
                f"more than one column is named {quote(wanted)}: give --{option} its number, "
                f"{numbers}",
                option,
            )
    raise ReadError(f"--{option}: no column {quote(wanted)} among {listing(columns)}", option)


def listing(columns: list[Column]) -> str:
    more = f" and {len(columns) - 20} more" if len(columns) > 20 else ""
    return ", ".join(quote(column.name) for column in columns[:20]) + more


def named_values(columns: list[Column], options: Options) -> list[Column]:
    """The columns of --columns."""
    return [] if options.columns is None else _named(columns, options.columns, "columns")


def named_keys(columns: list[Column], names: str | None, option: str) -> list[Column]:
    """The columns of --by or --repeats."""
    return [] if names is None or names.lower() == "none" else _named(columns, names, option)


def _named(columns: list[Column], text: str, option: str) -> list[Column]:
    """One name, or a row of CSV in which a name with a comma is in double quotes."""
    names = [text]
    if text.strip().casefold() not in (column.name.casefold() for column in columns):
        with suppress(csv.Error):  # then it is refused as a name that no column has
            names = next(csv.reader([text], skipinitialspace=True)) or names
    return list(dict.fromkeys(find_column(columns, name, option) for name in names))


def find_values(columns: list[Column], clock: Clock | None) -> list[Column]:
    """Take every column of numbers that measures something."""
    others = [column for column in columns if not (clock and column in clock.columns)]
    values = [column for column in others if column.kind == Kind.NUMBER]
    if len(values) > 1:
        values = [c for c in values if not describes_rows(c)] or values[-1:]
    values = values or [c for c in others if c.sample and all(map(is_truth, c.sample))]
    if not values:
        found = [f"{quote(c.name)} {_holds(c)}" for c in others[:5]] or ["it has only times"]
        raise ReadError(
            f"the file has no column of numbers: {'; '.join(found)}. If it was split wrongly, "
            "pass --delimiter or --skip",
            "delimiter",
        )
    return values


def _holds(column: Column) -> str:
    return f"holds {quote(column.sample[0])}" if column.sample else "is empty"


def describes_rows(column: Column) -> bool:
    """Whether both its name and its numbers are those of a key, a 0/1 label or a row counter."""
    name, sample = column.heading.lower(), column.sample_numbers()
    if sample and _KEY_NAME.fullmatch(name):
        return all(number.is_integer() for number in sample)
    # Under such a name, fractions or numbers that never come again may be measurements.
    if sample and any(each.fullmatch(name) for each in (SERIES_NAME, REVISION_NAME, REPEAT_NAME)):
        is_counting = column.steps() == {1} or 2 * len(set(sample)) <= len(sample)
        return is_counting and all(number.is_integer() for number in sample)
    if sample and _LABEL_NAME.fullmatch(name):
        return set(sample) <= {0, 1}
    steps = column.steps()
    is_even = column.position == 0 and len(sample) >= _EVEN_ROWS and len(steps) == 1 and any(steps)
    return bool(_COUNTER_NAME.fullmatch(name)) and (is_even or steps in ({1}, {-1}))


def find_clock(
    columns: list[Column], values: list[Column], options: Options, notes: Notes
) -> Clock | None:
    """Find the times among the columns that are not already named as `values`."""
    if options.time is not None and options.time.lower() == "none":
        return None
    free = [column for column in columns if column not in values]
    if options.time is not None:
        column = find_column(columns, options.time, "time")
    elif found := _likeliest_time(free, options, may_take_all=bool(values)):
        column = found
    elif options.time_format:
        raise ReadError("--time-format needs the column: name it with --time", "time")
    else:
        return None
    if options.time_format in times.UNITS or (
        column.kind == Kind.NUMBER and not options.time_format and not _is_compact_date(column)
    ):
        return _counted_clock(column, options, notes)
    return _written_clock(column, free, options, notes)


def _likeliest_time(free: list[Column], options: Options, may_take_all: bool) -> Column | None:
    written = [column for column in free if column.kind == Kind.TIME]
    dates = [column for column in written if not times.is_time_of_day(column.sample[0])]
    numeric = [column for column in free if column.kind == Kind.NUMBER]
    named = [column for column in free if names_a_time(column.heading)]
    if len(numeric) == 1 and not may_take_all:
        numeric = []  # The only numbers in the file are its values.
    stamps = [column for column in numeric if _is_epoch(column) or _is_compact_date(column)]
    # A `created` column that never changes is no clock while another one does.
    dates.sort(key=lambda column: (len(set(column.sample)) == 1, column not in named))
    candidates = [
        *dates,
        *(c for c in stamps if c in named),
        *(c for c in stamps if (c.position == 0 or not c.heading) and _runs(c)),
        *(c for c in stamps if len(c.sample) > 2 and len(c.steps()) == 1 and _runs(c)),
        *filter(_is_unknown_time, free),
        *(c for c in written if c in named or _is_first(c)),
        *(c for c in numeric if c in named and _is_first(c) and _runs(c)),
        *(named if options.time_format else []),
    ]
    return candidates[0] if candidates else None


def _is_unknown_time(column: Column) -> bool:
    """Times in a form not known here are refused, since they may hold the order of the rows."""
    if column.kind != Kind.TEXT:
        return False
    if names_a_time(column.heading):
        return re.search(r"\d:\d|\d{4}", column.sample[0]) is not None
    return column.position == 0 and re.search(r"\d \d\d?[:.]\d\d", column.sample[0]) is not None


def _is_first(column: Column) -> bool:
    """Elapsed time leads its table or has a bare name; `cpu_time` further on is a value."""
    return column.position == 0 or re.fullmatch(r"(?i)t|time(stamp)?|date", column.name) is not None


def _runs(column: Column) -> bool:
    """Whether the column moves, and only one way."""
    return len({step > 0 for step in column.steps() if step}) == 1


def _is_epoch(column: Column) -> bool:
    sample = column.sample_numbers()
    return bool(sample) and any(low <= min(sample) and max(sample) < high for low, high in _EPOCHS)


def _is_compact_date(column: Column) -> bool:
    return all(map(times.is_written_time, column.sample))


def _counted_clock(column: Column, options: Options, notes: Notes) -> Clock:
    numbers = NumberFormat(options.decimal or column.decimal or ".")
    first = next(iter(column.sample_numbers()), _EARLIEST_EPOCH)
    if options.time_format or first >= _EARLIEST_EPOCH:
        return Clock([column], times.CountedTime(numbers, options.time_format))
    if _SPREADSHEET_DAYS[0] <= first < _SPREADSHEET_DAYS[1]:
        raise ReadError(
            f"{quote(column.sample[0])} in {quote(column.name)} could be a spreadsheet's date or "
            "a count of seconds: pass --time-format excel or --time-format s",
            "time_format",
        )
    notes.add(f"{quote(column.name)} has no dates, so it only orders the rows.")
    return Clock([column], times.CountedTime(numbers, "ms"), dated=False)


def _written_clock(column: Column, free: list[Column], options: Options, notes: Notes) -> Clock:
    zone = _zone(options.timezone)
    if options.time_format:
        if "%" not in options.time_format:
            raise ReadError(
                f"--time-format must be one of {', '.join(times.UNITS)}, or a pattern such as "
                "'%d.%m.%Y %H:%M'",
                "time_format",
            )
        return Clock([column], times.WrittenTime(zone=zone, pattern=options.time_format))
    first = next(iter(column.sample), "")
    if times.is_time_of_day(first):
        notes.add(f"{quote(column.name)} has no dates, so it only orders the rows.")
        return Clock([column], times.WrittenTime(zone=zone), dated=False, wraps=True)
    hours = None
    if not any(":" in cell for cell in column.sample):
        hours = next((c for c in free if c.sample and times.is_time_of_day(c.sample[0])), None)
    day_first = options.day_first
    if day_first is None:
        several_a_day = hours is not None and len(set(hours.sample)) > 1
        day_first = column.dates.day_first(notes, several_a_day=several_a_day)
    return Clock([column, hours] if hours else [column], times.WrittenTime(day_first, zone))


def _zone(name: str | None) -> tzinfo:
    try:
        return UTC if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        message = f"--timezone {quote(name or '')} is not known: use a name like Europe/Paris"
        raise ReadError(message, "timezone") from None
