"""The keys `timezone` and `holidays`, which the whole file and each of its rules may have."""

from collections.abc import Callable
from typing import Annotated

from pydantic import BeforeValidator

import shiftwatch as sw
from shiftwatch._interface.detection import holiday_dates, zone_name


def _checked_by(check: Callable[[object], object]) -> BeforeValidator:
    def validate(value: object) -> object:
        try:
            return None if value is None else check(value)
        except sw.InputError as error:
            raise ValueError(error.reason) from None

    return BeforeValidator(validate)


ZoneKey = Annotated[str | None, _checked_by(zone_name)]
# An empty list is not the same as none: with it, a rule opts out of the file's holidays.
HolidaysKey = Annotated[tuple[str, ...] | None, _checked_by(lambda days: holiday_dates(days) or ())]
