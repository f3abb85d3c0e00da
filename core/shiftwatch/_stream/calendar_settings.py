"""Check a time zone and a list of holidays, and put them in the form that `Settings` holds."""

import re
import reprlib
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date
from functools import lru_cache
from itertools import islice
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from shiftwatch._errors import InputError

MAX_HOLIDAYS = 1_000
FIRST_HOLIDAY, LAST_HOLIDAY = "1970-01-01", "2099-12-31"
# A zone's name is a path among the zones' files, so it has no dot and does not begin with a slash.
_ZONE_NAME = re.compile(r"[A-Za-z][\w+-]{0,31}(?:/[A-Za-z][\w+-]{0,31}){0,3}", re.ASCII)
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


def _as_text(day: object) -> str:
    """A datetime gives the date that it shows, whatever its zone."""
    if isinstance(day, str):
        return str(day)
    if isinstance(day, date | np.datetime64):
        return re.sub(r"(?<=[0-9])[T ].*", "", str(day))
    raise _not_a_date(day)


@lru_cache(maxsize=256)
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
