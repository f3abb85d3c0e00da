"""Groups of options that several commands share."""

import inspect
import warnings
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from shiftwatch_service.cli.failure import CommandError, tell

_Command = TypeVar("_Command", bound=Callable[..., None])

# The options of a group that the user gave, by name.
Given = dict[str, Any]

SeriesFile = Annotated[
    str, Argument(metavar="FILE", help="CSV, TSV, JSON, Parquet or xlsx; - for standard input.")
]
AsJson = Annotated[bool, Option("--json", help="Print JSON, one object a line.")]
ServiceUrl = Annotated[
    str, Option("--url", metavar="URL", envvar="SHIFTWATCH_URL", help="The service.")
]
ServiceToken = Annotated[
    str | None, Option(metavar="TEXT", envvar="SHIFTWATCH_TOKEN", help="A write token.")
]
ReadToken = Annotated[
    str | None, Option(metavar="TEXT", envvar="SHIFTWATCH_TOKEN", help="A read token.")
]


class Method(StrEnum):
    ADAPTIVE = "adaptive"
    GPW = "gpw"


class Order(StrEnum):
    FILE = "file"
    REVERSE = "reverse"
    TIME = "time"


def _text(metavar: str, about: str) -> Any:
    return Option(metavar=metavar, help=about, show_default=False)


def _season(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text


def _holidays(text: str) -> tuple[str, ...]:
    from shiftwatch_service.cli.holidays import read_holidays

    return read_holidays(text)


def _zone(name: str) -> str:
    import shiftwatch as sw
    from shiftwatch._interface.detection import zone_name

    try:
        return zone_name(name)
    except sw.InputError as error:
        raise CommandError(f"a time zone {error.reason}") from None


def _zone_option(about: str) -> Any:
    return Option(metavar="ZONE", parser=_zone, help=about, show_default=False)


def _warn_of_percentage(share: float | None) -> float | None:
    if share is not None:
        from shiftwatch._interface.detection import min_change_warning

        if warning := min_change_warning(share, "--min-change"):
            tell(f"Warning: {warning}.")
            warnings.filterwarnings("ignore", "min_change ")  # the library would repeat it
    return share


_Holidays = Annotated[
    object | None,
    Option(
        metavar="DATES",
        parser=_holidays,
        help="Like 2026-12-25,2027-01-01, or a file of one date to a line.",
        show_default=False,
    ),
]
_ZONE_HELP = "Whose clock the patterns and the holidays follow."

# For the commands that read no file. In the others, `--timezone` belongs to the reader.
CALENDAR = {
    "timezone": Annotated[str | None, _zone_option(f"{_ZONE_HELP}  [default: UTC]")],
    "holidays": _Holidays,
}

DETECTOR = {
    "arl": Annotated[
        float | None, _text("N", "Mean quiet points between false alarms.  [default: 100000]")
    ],
    "min_effect": Annotated[
        float | None, _text("SD", "Ignore changes under this many standard deviations.")
    ],
    "min_change": Annotated[
        float | None,
        Option(
            metavar="SHARE",
            callback=_warn_of_percentage,
            help="Ignore changes under this share of the level: 0.05 is 5%.",
            show_default=False,
        ),
    ],
    "report_routine": Annotated[
        bool | None, Option("--report-routine", help="Also show the series' routine changes.")
    ],
    "season": Annotated[
        object | None,
        Option(
            metavar="PERIOD",
            parser=_season,
            help="In points, a duration like 1d, or off.  [default: days and weeks, by the clock]",
            show_default=False,
        ),
    ],
    "calendar_timezone": Annotated[
        str | None, _zone_option(f"{_ZONE_HELP}  [default: --timezone, except in send]")
    ],
    "holidays": _Holidays,
    "counter": Annotated[
        bool | None, Option("--counter", help="Values are cumulative: watch their rate.")
    ],
    "method": Annotated[Method | None, Option(help="The detector.  [default: adaptive]")],
    "forgetting": Annotated[
        float | None, _text("F", "Weight that the baseline keeps at each point.  [default: 0.998]")
    ],
    "window": Annotated[int | None, _text("POINTS", "Window of the gpw method.  [default: 66]")],
    "alpha": Annotated[
        float | None, _text("P", "Level of the gpw method or of --offline.  [default: 0.025, 0.01]")
    ],
}

READER = {
    "columns": Annotated[
        str | None, _text("A,B", "Value columns, by name or number.  [default: all numbers]")
    ],
    "time": Annotated[str | None, _text("COLUMN", "The time column, or none.")],
    "time_format": Annotated[
        str | None, _text("FORMAT", "s, ms, us, ns, excel, or a pattern like '%d.%m.%Y %H:%M'.")
    ],
    "day_first": Annotated[
        bool | None, Option("--day-first/--month-first", help="How to read 03/04/2025.")
    ],
    "timezone": Annotated[str | None, _text("ZONE", "For times that name none.  [default: UTC]")],
    "order": Annotated[Order | None, Option(help="Take rows as they come, bottom up, or sorted.")],
    "where": Annotated[list[str] | None, _text("COLUMN=VALUE", "Read only these rows.")],
    "missing": Annotated[list[str] | None, _text("TEXT", "Also means no value. May be repeated.")],
    "keep_blank": Annotated[
        bool | None, Option("--keep-blank", help="Count a blank row as a missing point.")
    ],
    "decimal": Annotated[str | None, _text("MARK", "The decimal mark: a point or a comma.")],
    "delimiter": Annotated[str | None, _text("CHAR", "Between cells: a character, tab or space.")],
    "header": Annotated[
        bool | None, Option("--header/--no-header", help="Whether a row names the columns.")
    ],
    "skip": Annotated[
        int | None, Option(min=0, max=10**6, metavar="LINES", help="Ignore the first lines.")
    ],
    "encoding": Annotated[str | None, _text("NAME", "The text encoding, such as cp1251.")],
    "sheet": Annotated[str | None, _text("NAME", "Of a spreadsheet.  [default: the longest]")],
}

BY = {
    "by": Annotated[
        str | None, _text("A,B", "The columns that tell the series of a long file apart, or none.")
    ],
}
REPEATS = {
    "repeats": Annotated[
        str | None, _text("COLUMN", "For --offline: what repeats share, like a commit, or none.")
    ],
}


def with_timezone(settings: Given, default: str | None = None) -> Given:
    """The options of `DETECTOR` as the library names them."""
    named = {name: value for name, value in settings.items() if name != "calendar_timezone"}
    zone = settings.get("calendar_timezone", default)
    return named if zone is None else named | {"timezone": zone}


def with_groups(**groups: dict[str, Any]) -> Callable[[_Command], _Command]:
    """Show typer each group's options in place of the command's `Given` of that name."""

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            for group, options in groups.items():
                values = {name: arguments.pop(name) for name in options}
                arguments[group] = {name: _plain(v) for name, v in values.items() if v is not None}
            command(**arguments)

        parameters = [
            p for p in inspect.signature(command).parameters.values() if p.name not in groups
        ]
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for options in groups.values()
            for name, hint in options.items()
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run  # type: ignore[return-value]

    return decorate


def _plain(value: object) -> object:
    if isinstance(value, list):
        return tuple(value)
    return value.value if isinstance(value, StrEnum) else value
