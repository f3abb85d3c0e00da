"""An incident as the API and sinks see it: the episodes of one group, or of many at once."""

import math
from typing import Any, Self

from msgspec import Struct

from shiftwatch._interface.incidents import (
    MOST_SUSPECTS,
    WINDOW_POINTS,
    Episode,
    Evidence,
    Limit,
    Resolution,
    admits,
    first_fault_after,
    ranked,
)
from shiftwatch._interface.wording import Extent, describe_incident
from shiftwatch._interface.workloads import workload_of
from shiftwatch_service import stored_schema
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.incidents.evidence import whole_event
from shiftwatch_service.incidents.grouping import shown_labels
from shiftwatch_service.incidents.groups import Link
from shiftwatch_service.incidents.timeline import Action, Entry, time_text

MANUAL = "manual"  # the resolution of an incident that a person has ended
_MOST_GROUPS_NAMED = 200
_MOST_METRICS = 100


class Record(Struct, kw_only=True, rename=stored_schema.RECORD):
    """The stored form of an incident.

    Attributes:
        created: By our clock. `start`, `opened` and `end` are by the series' own.
        window: Episodes that begin within this many seconds of it can join it.
        groups: The labels of its first groups; `group_count` counts all.
        labels: Those that all its series share.
        metrics: The names of its leading series.
        escalations: Those of its episodes, added up, as far as they are not muted.
        muted_count: How many of its open episodes are muted.
        is_muted: Whether all are or, once it has resolved, whether the last was.
        origins: By sink, the labels of a series that its filter has passed.
        notices: What has been sent of it; see notices.py.
        points_due: When to add to its kept points, or None once they are complete.
        first_fault: Its origin, until a later fault takes that place.
        threshold: The evidence that its first group needed for a severity of 1.
        acknowledged: Since its last escalation, if it has been.
        dismissals: By episode, the limit by which feedback holds it back.
    """

    id: str
    created: float
    start: float
    opened: float
    end: float | None = None
    resolution: str | None = None
    window: float
    is_silence: bool
    groups: list[dict[str, str]] = []
    group_count: int = 0
    open_count: int = 0
    series_count: int = 0
    severity_squares: float = 0
    labels: dict[str, str] | None = None
    metrics: list[str] = []
    suspects: list[Evidence] = []
    escalations: int = 0
    muted_count: int = 0
    is_muted: bool = False
    origins: dict[str, dict[str, str]] = {}
    notices: dict[str, Any] = {}
    points_due: float | None = 0
    first_fault: Evidence | None = None
    threshold: float | None = None
    timeline: list[Entry] = []
    acknowledged: Entry | None = None
    feedback: Action | None = None
    dismissals: dict[str, Limit] = {}

    @classmethod
    def begin(cls, episode: Episode, now: float, *, is_silence: bool) -> Self:
        return cls(
            id=episode.id,
            created=now,
            start=episode.start,
            opened=episode.opened,
            window=WINDOW_POINTS * episode.interval,
            is_silence=is_silence,
            threshold=episode.threshold,
        )

    @property
    def is_open(self) -> bool:
        return self.open_count > 0

    @property
    def is_partial(self) -> bool:
        """Whether it has more series than it lists."""
        return self.series_count > len(self.suspects)

    @property
    def severity(self) -> float:
        """Four groups that are equally bad are twice as severe as one."""
        return math.sqrt(max(self.severity_squares, 0))

    @property
    def is_announced(self) -> bool:
        return bool(self.notices)

    @property
    def dismissed_by(self) -> str | None:
        """The feedback by which it has not paged. That takes all its groups, and not far more."""
        if self.is_announced or len(self.dismissals) < max(self.group_count, 1):
            return None
        widest = max(self.dismissals.values(), key=lambda each: each.group_count)
        return widest.feedback if self.group_count <= widest.group_count else None

    @property
    def seconds_until_back(self) -> float | None:
        is_back = not self.is_open and self.resolution == Resolution.RETURNED
        return self.end - self.opened if is_back and self.end is not None else None

    def note_dismissal(self, episode: str, limit: Limit | None) -> None:
        self.dismissals.pop(episode, None)
        if limit:
            self.dismissals[episode] = limit

    def admits(self, episode: Episode, group: dict[str, str], group_wait: float) -> bool:
        """Whether another group's new episode is part of this incident."""
        return admits(self, episode, group, _metrics(episode), group_wait)

    def join(self, episode: Episode, group: dict[str, str]) -> Link:
        self.group_count, self.open_count = self.group_count + 1, self.open_count + 1
        self.groups = [*self.groups, group][:_MOST_GROUPS_NAMED]
        self.opened = min(self.opened, episode.opened)
        if episode.first_fault and episode.first_fault.event and not self.is_announced:
            self.first_fault = ranked(filter(None, [self.first_fault, episode.first_fault]))[0]
        return Link(self.id)

    def update(self, episode: Episode, link: Link, now: float, *, is_muted: bool = False) -> None:
        """Take in what has happened to an episode since its link was last brought up to date."""
        series = len(episode.suspects) + episode.omitted_count
        self.series_count += series - link.series_count
        self.severity_squares += episode.severity**2 - link.severity**2
        link.series_count, link.severity = series, episode.severity
        if not is_muted:
            self.escalations += episode.escalations - link.escalations
            link.escalations = episode.escalations
        self.start = min(self.start, episode.start)
        self.metrics = list(dict.fromkeys([*self.metrics, *_metrics(episode)]))[:_MOST_METRICS]
        self._gather(episode.suspects)
        if self.suspects:
            self.first_fault = first_fault_after(self.first_fault, self.suspects[0], self.opened)
        if link.resolved_at is not None:
            return
        self.muted_count += (is_muted and not episode.resolution) - link.is_muted
        self.open_count -= bool(episode.resolution)
        link.is_muted = is_muted
        self.is_muted = self.muted_count == self.open_count if self.is_open else is_muted
        if episode.resolution:
            link.resolved_at = now
            self.end = max(end for end in (self.end, episode.end, self.opened) if end is not None)
            # It has returned only if all its groups have.
            if self.resolution in (None, Resolution.RETURNED):
                self.resolution = episode.resolution.value

    def _gather(self, suspects: list[Evidence]) -> None:
        whole = [each for each in suspects if each.event]  # see `restore_events`
        own = {each.series for each in whole}
        others = [each for each in self.suspects if each.series not in own]
        self.suspects = ranked([*whole, *others])[:MOST_SUSPECTS]
        for labels in (each.event["labels"] for each in whole):
            shared = labels if self.labels is None else self.labels
            self.labels = {
                name: value for name, value in shared.items() if labels.get(name) == value
            }

    @property
    def summary(self) -> str:
        extent = Extent(self.series_count, self.group_count, self.groups[0], self.labels or {})
        return describe_incident(self.suspects[0], self.first_fault, _labels, self.opened, extent)

    def view(self, most_series: int = MOST_SUSPECTS) -> dict[str, Any]:
        """The fields of `shiftwatch.Incident`, and those that the service adds."""
        suspects, is_over = self.suspects[:most_series], not self.is_open
        origin = self.suspects[0]
        workload = workload_of(origin.event["labels"])
        return {
            "id": self.id,
            "status": "resolved" if is_over else "open",
            "labels": self.labels or {},
            "start_time": time_text(self.start),
            "opened_time": time_text(self.opened),
            "end_time": time_text(self.end) if is_over and self.end is not None else None,
            "resolution": self.resolution if is_over else None,
            "severity": self.severity,
            "summary": self.summary,
            "workload": workload.name if workload else None,
            "deploy": origin.rollout.deploy.to_dict() if origin.rollout else None,
            "stale": self.is_silence,
            "muted": self.is_muted,
            "dismissed_by": self.dismissed_by,
            "acknowledged": self.acknowledged and self.acknowledged.view(),
            "resolved_by": next((e.by for e in self.timeline if e.action is Action.RESOLVED), None),
            "feedback": self.feedback,
            "group_count": self.group_count,
            "groups": list(map(shown_labels, self.groups)),
            "series_count": self.series_count,
            "series": [each.series for each in suspects],
            "changes": [] if self.is_silence else [whole_event(each.event) for each in suspects],
        }

    def view_with_timeline(self) -> dict[str, Any]:
        return self.view() | {"timeline": [each.view() for each in self.timeline]}

    def outline(self) -> dict[str, Any]:
        """As much as a search needs."""
        listed = [each.event["labels"] for each in self.suspects]
        pairs = {"=".join(pair) for labels in (*listed, *self.groups) for pair in labels.items()}
        return {
            "created": self.created,
            "start": self.start,
            "end": None if self.is_open else self.end,
            "labels": sorted(pairs),
            "is_partial": self.is_partial,
            "rank": [self.is_muted or bool(self.dismissed_by), -self.severity],
            "notified": self.notices.get("at", 0),
        }


def _labels(change: Evidence) -> dict[str, str]:
    labels: dict[str, str] = change.event["labels"]
    return labels


def _metrics(episode: Episode) -> list[str]:
    """Of a stream without a metric's name, its id after the first dot, which may end its host."""
    return [
        each.event["labels"].get(NAME_LABEL) or each.series.split(".", 1)[-1]
        for each in episode.main_suspects
        if each.event
    ]
