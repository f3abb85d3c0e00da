"""Excursions: what a detector finds beside its changes, for incidents alone."""

from dataclasses import dataclass
from typing import Any, Literal

from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.kernel.state import LONE_POINT, MISSED_PEAK, RUN, STRAYED_MEAN
from shiftwatch._stream.measurement.excursion import measure_excursion
from shiftwatch._stream.measurement.quoting import contrast_at
from shiftwatch._stream.memory import Location
from shiftwatch._stream.report import Account, event_fields
from shiftwatch._stream.settings import Settings
from shiftwatch._stream.summary import Circumstances

Test = Literal["point", "run", "mean", "missed"]

_TESTS: dict[int, Test] = {
    LONE_POINT: "point",
    RUN: "run",
    STRAYED_MEAN: "mean",
    MISSED_PEAK: "missed",
}


@dataclass(frozen=True, slots=True, kw_only=True, repr=False)
class Excursion(ChangePoint):
    """A series is far from anything that it ordinarily does, whether or not that lasts.

    Attributes:
        excursion: The test that found it.
        interval: The usual seconds from one point to the next.
        span: How many points it takes to tell whether the series is still there.
    """

    excursion: Test
    interval: float
    span: int

    def to_dict(self) -> dict[str, Any]:
        own = {"excursion": self.excursion, "interval": self.interval, "span": self.span}
        return ChangePoint.to_dict(self) | own


def explain_excursion(location: Location, due: int, settings: Settings) -> Excursion | None:
    """The excursion at a place in the flattened sides, unless it is below `min_effect`."""
    lead, direction = divmod(due, 2)
    found, channels = measure_excursion(location, lead, direction), range(settings.dim)
    if found.contrast.effect < settings.min_effect:
        return None
    account = Account(
        kind="trend" if found.slope else "level",
        index=found.start[0],
        time=found.start[1],
        score=found.ratio,
        contrasts=[
            found.contrast if each == lead else contrast_at(location, each, *found.positions)
            for each in channels
        ],
        weights=[float(each == lead) for each in channels],
        main=found.contrast,
        before_and_after=(0.0, found.slope),
        circumstances=Circumstances(
            interval=found.interval if found.has_clock else 0.0,
            duration=(found.detected[0] + 1 - found.start[0]) * found.interval,
        ),
        novelty=found.novelty,
        magnitude=found.ratio,
    )
    return Excursion(
        **event_fields(account, found.detected, settings),
        excursion=_TESTS[found.test],
        interval=found.interval,
        span=found.span,
    )
