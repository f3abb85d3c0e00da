"""Describe changes and incidents for someone who has just been woken."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import cast

from shiftwatch._incidents.evidence import Evidence
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.summary import Summary
from shiftwatch._wording.units import PER_SECOND, unit_of

_HALF_A_DAY = 43_200


def describe_change(change: ChangePoint, subjects: Sequence[str], unit: str) -> tuple[str, str]:
    """A change's summary with other names for its first two channels, and the unit that it is in.

    ``disk writes (device=vda) rose from 0 to 21 MB/s``
    """
    facts = cast(Summary, change.summary).facts
    if unit.endswith(PER_SECOND) and not facts.circumstances.interval:
        # Without a clock, a counter's rate is for a point.
        subjects = [f"the rate of {each}" for each in subjects]
        unit = unit.removesuffix(PER_SECOND)
    return facts.sentence(subjects, unit_of(unit)), unit


def describe_incident(
    place: str, origin: Evidence, opened: float, others: int, on: str = ""
) -> str:
    """``web-3: TCP connections rose from 18 to 4,010 at 15:50 UTC, with 6 related series``

    If `place` stands for many, `on` is the origin's own.
    """
    moment = clock_time(origin.start, with_day=opened - origin.start > _HALF_A_DAY)
    text = origin.text.removesuffix(" at this time")
    text += f", since {moment}" if origin.is_trend else f" at {moment}"
    if origin.reached is not None:
        text += f", and has reached {unit_of(origin.unit).pair(origin.before, origin.reached)[1]}"
    text += f" on {on}" if on else ""
    return with_place(place, text) + (f", with {others:,} related series" if others else "")


def with_place(place: str, text: str) -> str:
    return f"{place}: {text}" if place else text


def clock_time(time: float, *, with_day: bool = False) -> str:
    moment = datetime.fromtimestamp(time, UTC)
    return f"{moment:%H:%M} UTC" + (f" on {moment.day} {moment:%b}" if with_day else "")
