"""Weigh changes and excursions, and add up those that come together."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from msgspec import Struct
from msgspec.structs import replace

from shiftwatch import _stored_schema
from shiftwatch._stream.contrast import LARGEST_RATIO
from shiftwatch._wording.times import unix_seconds
from shiftwatch._workloads.deploys import Rollout

# A change of less weight is not kept. It has moved by about a third of its usual range.
_LEAST_WEIGHT = 0.05
# A change is much worse than another if it outweighs it by this, which is 2.7 times the move.
WORSE_WEIGHT = 1.0
# Changes that begin together, with weights this close, are taken for copies of one signal.
_COPY_SHARE = 0.97
# One point by itself may be a stray. It has this share of the weight, up to that much, so it takes
# several series at once.
_LONE_SHARE, _MOST_LONE_WEIGHT = 0.1, 0.2
# Harm to users outranks all else from this weight, at which it would page in a quiet group.
_PLAIN_HARM = 0.5
_INTERVAL_WITHOUT_CLOCK = 1.0  # for points that share the time of their batch


class Evidence(Struct, frozen=True, kw_only=True, rename=_stored_schema.EVIDENCE):
    """One change or excursion, as an incident sees it. Times are Unix seconds, by its own clock.

    Attributes:
        series: Tells the series from all others.
        channel: The position of the channel that changed most.
        interval: The seconds from one point to the next.
        seconds_watched: How long the series had been watched when the change was detected.
        excursion, span: As an `Excursion` has them, if it is one.
        is_late: Whether its series began to move well after its incident had opened, and has not
            been part of an escalation.
        before, move: The level that it left, and how far it went; or else the same of its spread.
        spread_before: The spread that it had at that level, if that is known.
        expected_levels: Under a pattern, those that it would have had, as an outlook gives them.
        reached: Where a trend stood when it was last weighed, or a step once it had gone further.
        unit: The code of the unit in which `text` is written.
        text: The change in words, without its place.
        reaches_users, is_resource: As in its series' `Meaning`.
        signal: If it is of a workload's signal, which kind of harm that shows.
        blame: How strongly that points to its own workload as the origin.
        is_symptom: Whether it is of a signal that a fault in another workload would move.
        replica: The one that is unlike the others, if any.
        rollout: The deploy that it followed.
        event: The caller's own form of it, which comes back with the incident.
    """

    series: str
    channel: int = 0
    is_counter: bool = False
    start: float
    detected: float
    interval: float
    seconds_watched: float
    excursion: str = ""
    span: int = 1
    is_trend: bool = False
    is_spread: bool = False
    is_late: bool = False
    before: float
    move: float
    magnitude: float
    spread_before: float | None = None
    expected_levels: Sequence[Any] | None = None
    reached: float | None = None
    unit: str = ""
    text: str
    reaches_users: bool = False
    is_resource: bool = False
    signal: str = ""
    blame: float = 0.0
    is_symptom: bool = False
    replica: str = ""
    rollout: Rollout | None = None
    event: Any = None

    @classmethod
    def from_event(
        cls, event: Mapping[str, Any], outlook: Mapping[str, Any] | None, /, **fields: Any
    ) -> Self | None:
        """From a `ChangePoint.to_dict()`. A routine change is no evidence, nor one without time.

        Nor is a trend in the detector, which is found while it is small. If it goes on to leave the
        series' range, that is an excursion. An event that was logged in format 2 has no outlook.
        """
        excursion, is_trend = event.get("excursion", ""), event["kind"] == "trend"
        if event.get("routine") or not (event.get("magnitude") and event["time"]):
            return None
        if is_trend and not excursion:
            return None
        start = unix_seconds(event["time"])
        detected = unix_seconds(event["detected_time"])
        points = max(event["detected_index"] - event["index"], 1)
        outlook = outlook or {}
        interval = outlook.get("interval") or max(detected - start, 0) / points
        interval = interval or _INTERVAL_WITHOUT_CLOCK
        before, after = event["channels"][0]["before"], event["channels"][0]["after"]
        # Rare events that grow common move the spread, and leave the median where it was.
        is_spread = event["kind"] == "spread" or before["median"] == after["median"]
        measure = "spread" if is_spread else "median"
        if before[measure] == after[measure]:
            return None
        return cls(
            start=min(start, detected),
            detected=detected,
            interval=interval,
            seconds_watched=interval * event["detected_index"],
            excursion=excursion,
            span=event.get("span", 1),
            is_trend=is_trend,
            is_spread=is_spread,
            before=before[measure],
            move=after[measure] - before[measure],
            magnitude=event["magnitude"],
            spread_before=before["spread"],
            # After a missed peak the usual level is low, and to be there is no recovery.
            expected_levels=None if is_spread or excursion == "missed" else outlook.get("usual"),
            reached=after[measure] if is_trend else None,
            **fields,
        )

    @property
    def is_lone_point(self) -> bool:
        return self.excursion == "point"

    @property
    def is_negligible(self) -> bool:
        return self.weight < _LEAST_WEIGHT

    @property
    def harms_users(self) -> bool:
        return self.reaches_users and self.weight >= _PLAIN_HARM

    @property
    def weight(self) -> float:
        """About the logarithm of the magnitude, so that no one series outweighs all others."""
        if self.is_lone_point:
            return min(_LONE_SHARE * math.log(self.magnitude), _MOST_LONE_WEIGHT)
        if self.excursion:  # its magnitude is over the series' extremes, and so at least 1
            return math.log(self.magnitude)
        return math.log(math.hypot(1, self.magnitude))

    @property
    def level(self) -> float:
        """The furthest that it is known to have gone."""
        return self.before + self.move if self.reached is None else self.reached

    @property
    def effective_start(self) -> float:
        """Its start or, for a trend, the time at which it was last weighed."""
        return self.detected if self.is_trend else self.start

    def extended(self, share: float, time: float) -> Self:
        """The same trend, which by a later time has gone `share` times as far."""
        return replace(
            self,
            detected=time,
            seconds_watched=self.seconds_watched + time - self.detected,
            move=share * self.move,
            magnitude=min(share * self.magnitude, LARGEST_RATIO),
            reached=self.before + share * self.move,
        )


def ranked(changes: Iterable[Evidence]) -> list[Evidence]:
    """Each series' weightiest change, the likeliest origin first."""
    found = _by_weight(changes)
    return sorted(found, key=_harm_rank) if any(each.harms_users for each in found) else found


def _harm_rank(change: Evidence) -> tuple[int, float]:
    """Once users are harmed, workloads' signals lead, and resources come last."""
    if change.signal and change.harms_users:
        return 0, WORSE_WEIGHT * change.is_late - change.blame
    return 1 + change.is_resource, 0.0


def _by_weight(changes: Iterable[Evidence]) -> list[Evidence]:
    strongest: dict[str, Evidence] = {}
    for each in sorted(changes, key=_rank):
        strongest.setdefault(each.series, each)
    return list(strongest.values())


def _rank(change: Evidence) -> tuple[float, float, str]:
    """What came late is more likely a symptom, unless it is much worse."""
    return WORSE_WEIGHT * change.is_late - change.weight, change.start, change.series


def distinct(changes: Iterable[Evidence]) -> list[Evidence]:
    """By weight, with one for all near-copies of a signal. Lone points all weigh too alike."""
    kept = []
    least_kept: dict[float, float] = {}  # by start
    for each in _by_weight(changes):
        if each.is_lone_point:
            kept.append(each)
        elif each.weight < _COPY_SHARE * least_kept.get(each.start, math.inf):
            kept.append(each)
            least_kept[each.start] = each.weight
    return kept


def total_weight(changes: Iterable[Evidence]) -> float:
    """The sum over distinct series, in which lone points add up only if they come at one time."""
    total = 0.0
    lone: dict[float, float] = defaultdict(float)  # by time
    for each in distinct(changes):
        if each.is_lone_point:
            lone[each.start] += each.weight
        else:
            total += each.weight
    return total + max(lone.values(), default=0.0)
