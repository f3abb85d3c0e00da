"""A stretch of the day that comes back on some days of each week."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from msgspec import Struct

import shiftwatch as sw
from shiftwatch._interface.detection import zone_name
from shiftwatch_service import stored_schema

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_CLOCK = re.compile(r"([01][0-9]|2[0-3]):[0-5][0-9]")


class Weekly(Struct, frozen=True, rename=stored_schema.WEEKLY):
    """It begins on its `days`. Unless `end` is after `start`, it ends on the next day.

    Both are like `02:30`, by the zone's clocks, so they follow daylight saving.
    """

    days: tuple[str, ...]
    start: str
    end: str
    timezone: str = "UTC"

    def __post_init__(self) -> None:
        if not self.days or any(day not in DAYS for day in self.days):
            raise ValueError(f"days must be some of {', '.join(DAYS)}")
        for name, clock in (("start", self.start), ("end", self.end)):
            if not _CLOCK.fullmatch(clock):
                raise ValueError(f"{name} must be a time of day from 00:00 to 23:59")
        try:
            zone_name(self.timezone)
        except sw.InputError:
            raise ValueError("timezone must be a name such as UTC or Europe/Paris") from None

    def covers(self, time: float) -> bool:
        moment = datetime.fromtimestamp(time, ZoneInfo(self.timezone))
        clock, is_overnight = f"{moment:%H:%M}", self.end <= self.start
        if clock >= self.start:
            return DAYS[moment.weekday()] in self.days and (is_overnight or clock < self.end)
        yesterday = DAYS[(moment - timedelta(days=1)).weekday()]
        return is_overnight and clock < self.end and yesterday in self.days
