"""A time zone and a list of holidays: their checks, and the forms that are held and stored."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, date
from functools import lru_cache
from itertools import accumulate, islice, pairwise
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from shiftwatch._errors import InputError

MAX_HOLIDAYS = 1_000
FIRST_HOLIDAY, LAST_HOLIDAY = "1970-01-01", "2099-12-31"
# A zone's name is a path among the zones' files, so it has no dot and does not begin with a slash.
_ZONE_NAME = re.compile(r"[A-Za-z][\w+-]{0,31}(?:/[A-Za-z][\w+-]{0,31}){0,3}", re.ASCII)
_EPOCH = date(1970, 1, 1).toordinal()
_CALENDARS_CACHED = 256
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def zone_name(zone: object) -> str:
    """The IANA name of a zone that this machine knows, from that name or a `ZoneInfo`."""
    name = "UTC" if zone is UTC else zone.key if isinstance(zone, ZoneInfo) else zone
    if isinstance(name, str) and _ZONE_NAME.fullmatch(name):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(str(name)).key
    raise InputError(
        "timezone", f"must be a name such as UTC or Europe/Paris, not {reprlib.repr(zone)}"
    )


def holiday_dates(holidays: object) -> tuple[str, ...] | None:
    """ISO dates in order and without repeats, or None if there are none.

    Equal calendars give the same tuple, so the settings of many streams hold it once.
    """
    is_scalar = isinstance(holidays, str | bytes) or getattr(holidays, "ndim", 1) == 0
    if is_scalar or not isinstance(holidays, Iterable):
        raise InputError("holidays", f"must be a list of dates, not {reprlib.repr(holidays)}")
    days = list(islice(holidays, MAX_HOLIDAYS + 1))
    if len(days) > MAX_HOLIDAYS:
        raise InputError("holidays", f"must be at most {MAX_HOLIDAYS:,} dates")
    texts = {day if type(day) is str else _as_text(day) for day in days}
    return _checked_dates(tuple(sorted(texts))) or None


def pack_holidays(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Settings to store, with any holidays as the days from each to the next: ``"20812 7 88"``.

    The first is counted from 1970-01-01. That takes a fifth of the bytes of the dates.
    """
    holidays = settings.get("holidays")
    return {**settings, "holidays": _as_gaps(tuple(holidays))} if holidays else settings


def unpack_holidays(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """The reverse of `pack_holidays`. Raises ValueError."""
    gaps = settings.get("holidays")
    return {**settings, "holidays": _from_gaps(gaps)} if isinstance(gaps, str) else settings


@lru_cache(maxsize=_CALENDARS_CACHED)
def _as_gaps(holidays: tuple[str, ...]) -> str:
    days = [_EPOCH, *(date.fromisoformat(each).toordinal() for each in holidays)]
    return " ".join(str(later - earlier) for earlier, later in pairwise(days))


@lru_cache(maxsize=_CALENDARS_CACHED)
def _from_gaps(gaps: str) -> tuple[str, ...] | None:
    if not re.fullmatch(r"[0-9]{1,5}(?: [0-9]{1,5})*", gaps):
        raise InputError("holidays", f"are not stored as days: {reprlib.repr(gaps)}")
    days = accumulate(map(int, gaps.split()))
    return holiday_dates(date.fromordinal(_EPOCH + each) for each in days)


def _as_text(day: object) -> str:
    """A datetime gives the date that it shows, whatever its zone."""
    if isinstance(day, str):
        return str(day)
    if isinstance(day, date | np.datetime64):
        return re.sub(r"(?<=[0-9])[T ].*", "", str(day))
    raise _not_a_date(day)


@lru_cache(maxsize=_CALENDARS_CACHED)
def _checked_dates(texts: tuple[str, ...]) -> tuple[str, ...]:
    for text in texts:
        if not _ISO_DATE.fullmatch(text):
            raise _not_a_date(text)
        try:
            date.fromisoformat(text)
        except ValueError:
            raise InputError("holidays", f"there is no such day as {text!r}") from None
        if not FIRST_HOLIDAY <= text <= LAST_HOLIDAY:
            raise InputError("holidays", f"a date must be from 1970 to 2099, not {text!r}")
    return texts


def _not_a_date(day: object) -> InputError:
    return InputError("holidays", f"a date is like 2026-12-25, not {reprlib.repr(day)}")
