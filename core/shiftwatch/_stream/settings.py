"""A detector's settings, and their limits."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import date
from numbers import Integral, Real
from typing import Any, Literal, TypedDict
from zoneinfo import ZoneInfo

import numpy as np

from shiftwatch._errors import InputError
from shiftwatch._stream.calendar_settings import holiday_dates, zone_name

Method = Literal["adaptive", "gpw"]
Holidays = Iterable[str | date | np.datetime64]

MAX_DIM = 64
MAX_NAME_LENGTH = 200
SETTINGS_CACHED = 4096  # each metric has its own, as they name the channels
LONGEST_SEASON = 100_000  # points
DAY = 86_400  # seconds
CALENDAR_SETTINGS = ("timezone", "holidays")
_UNITS = {"s": 1, "m": 60, "h": 3_600, "d": DAY, "w": 7 * DAY}


class Options(TypedDict, total=False):
    """The keyword arguments of `Detector` and `detect`; see `Settings`."""

    method: Method
    arl: float
    forgetting: float
    min_effect: float
    min_change: float
    report_routine: bool
    season: int | str | None
    timezone: str | ZoneInfo | None
    holidays: Holidays | None
    counter: bool
    channels: Sequence[str] | None
    window: int
    alpha: float


@dataclass(frozen=True, kw_only=True, slots=True)
class Settings:
    """What a detector watches, and how readily it speaks.

    Attributes:
        dim: Values in a point, 1 to 64.
        method: ``"adaptive"``, or ``"gpw"`` for the paper's detector.
        arl: The mean number of quiet points between false alarms is at least this (``adaptive``).
        forgetting: Weight that the online covariance keeps at each point. The baseline holds
            ``1 / (1 - forgetting)`` points.
        min_effect: Changes smaller than this many baseline standard deviations are ignored.
        min_change: Changes of level smaller than this share of the level are ignored
            (``adaptive``). 0.2 is 20%, and 1 or more gives a warning.
        report_routine: Also report the changes that the series makes as a matter of routine.
        season: By default, daily and weekly patterns are learnt by the clock (``adaptive``). Or
            else a period: in points, or a duration such as ``"1d"``. ``"off"`` learns none.
        timezone: The IANA name of the zone whose wall clock the patterns follow, or a `ZoneInfo`.
            None is UTC.
        holidays: Whole days in that zone on which any value of an ordinary week is expected, and
            from which no pattern is learnt. Give up to 1,000 from 1970 to 2099, as ISO text,
            dates, datetimes or ``datetime64``. They are kept as ISO text, in order.
        counter: Values are cumulative: watch their rate, and treat a fall as a reset.
        channels: Names of the dimensions.
        window: Points in each window (``gpw``).
        alpha: Level of the test of each pair of windows (``gpw``).
    """

    dim: int = 1
    method: Method = "adaptive"
    arl: float = 100_000
    forgetting: float = 0.998
    min_effect: float = 0.0
    min_change: float = 0.0
    report_routine: bool = False
    season: int | str | None = None
    timezone: str | None = None
    holidays: tuple[str, ...] | None = None
    counter: bool = False
    channels: tuple[str, ...] | None = None
    window: int = 66
    alpha: float = 0.025

    def __post_init__(self) -> None:
        if self.method not in ("adaptive", "gpw"):
            raise InputError("method", f"must be 'adaptive' or 'gpw', not {self.method!r}")
        self._check_flag("counter")
        self._check_flag("report_routine")
        self._check_whole("dim", 1, MAX_DIM)
        self._check_whole("window", 5, 2_000)
        self._check_real("arl", 100, 1e12)
        self._check_real("forgetting", 0.99, 0.9999)
        self._check_real("min_effect", 0, 1_000)
        self._check_real("alpha", 1e-6, 0.5)
        self._check_real("min_change", 0, 1_000)
        if isinstance(self.season, str):
            season_seconds(self.season)
        elif self.season is not None:
            self._check_whole("season", 2, LONGEST_SEASON // self.dim)
        if self.timezone is not None:
            object.__setattr__(self, "timezone", zone_name(self.timezone))
        if self.holidays is not None:
            object.__setattr__(self, "holidays", holiday_dates(self.holidays))
        if self.channels is not None:
            object.__setattr__(
                self, "channels", _checked_names(listed_names(self.channels), self.dim)
            )

    def _check_flag(self, name: str) -> None:
        value = getattr(self, name)
        if not isinstance(value, bool | np.bool_):
            raise InputError(name, f"must be true or false, not {value!r}")
        object.__setattr__(self, name, bool(value))

    def _check_whole(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise InputError(name, f"must be a whole number, not {value!r}")
        if not low <= int(value) <= high:
            raise InputError(name, f"must be from {low:,} to {high:,}, not {value!r}")
        object.__setattr__(self, name, int(value))

    def _check_real(self, name: str, low: float, high: float) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(name, f"must be a number, not {value!r}")
        if value < low or not value <= high or math.isnan(value):
            raise InputError(name, f"must be from {low:g} to {high:g}, not {value!r}")
        object.__setattr__(self, name, int(value) if isinstance(value, Integral) else float(value))


_SETTING_NAMES = [field.name for field in fields(Settings)]


def stored_settings(settings: Settings) -> dict[str, Any]:
    """The fields by name, without a time zone or holidays that are not set."""
    return {
        name: value
        for name in _SETTING_NAMES
        if (value := getattr(settings, name)) is not None or name not in CALENDAR_SETTINGS
    }


def min_change_warning(min_change: float, name: str = "min_change") -> str | None:
    """Why a share of 1 or more was probably meant as a percentage. None for any other."""
    if not min_change >= 1:
        return None
    return (
        f"{name} is a share of the level, so {min_change:g} ignores changes of under "
        f"{100 * min_change:,.0f}%. For {min_change:g}%, give {min_change / 100:g}"
    )


def season_seconds(season: str) -> float:
    """The length of a season such as ``"1d"`` or ``"1h30m"``. It is 0 for ``"off"``."""
    if season == "off":
        return 0.0
    part = r"([0-9]+(?:\.[0-9]+)?)([smhdw])"
    if not re.fullmatch(f"(?:{part})+", season):
        raise InputError(
            "season",
            f"must be a whole number of points, a duration such as '1d', or 'off', not {season!r}",
        )
    seconds = sum(float(number) * _UNITS[unit] for number, unit in re.findall(part, season))
    if not 1 <= seconds <= 366 * DAY:
        raise InputError("season", f"a duration must be from 1s to 366d, not {season!r}")
    return seconds


def channel_names(settings: Settings) -> tuple[str, ...]:
    """The channels' own names, or else ones that read well in a summary."""
    if settings.channels is not None:
        return settings.channels
    if settings.dim == 1:
        return ("value",)
    return tuple(f"channel {number}" for number in range(settings.dim))


def listed_names(channels: object) -> list[Any]:
    """`channels` as a list. An array and a pandas index will do."""
    names = channels.tolist() if hasattr(channels, "tolist") else channels
    if isinstance(names, str | bytes) or not isinstance(names, Sequence):
        raise InputError("channels", f"must be a list of names, not {channels!r}")
    return list(names)


def _checked_names(channels: list[Any], dim: int) -> tuple[str, ...]:
    if len(channels) != dim:
        raise InputError("channels", f"has {len(channels)} names, but dim is {dim}")
    for position, name in enumerate(channels):
        if not isinstance(name, str) or not 1 <= len(name) <= MAX_NAME_LENGTH:
            raise InputError(
                "channels", f"a name is text of 1 to {MAX_NAME_LENGTH} characters, not {name!r}"
            )
        if name in channels[:position]:
            raise InputError("channels", f"has the name {name!r} twice")
    return tuple(channels)
