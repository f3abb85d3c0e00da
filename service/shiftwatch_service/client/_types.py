"""The service's replies, as plain dictionaries. docs/api.md describes their fields."""

from dataclasses import dataclass
from typing import Any, Generic, Literal, NotRequired, TypedDict, TypeVar

_Data = TypeVar("_Data")


class Level(TypedDict):
    median: float
    spread: float


class Channel(TypedDict):
    name: str
    share: float
    before: Level
    after: Level


class Change(TypedDict):
    index: int
    time: str | None
    detected_index: int
    detected_time: str | None
    kind: Literal["level", "spread", "shape", "correlation", "trend"]
    direction: Literal["up", "down"]
    score: float
    effect: float
    terms: dict[str, float]
    channels: list[Channel]
    summary: str
    # Events of format 1 lack these, and `description`.
    novelty: NotRequired[float]
    magnitude: NotRequired[float]
    routine: NotRequired[bool]


class Event(Change):
    id: str
    stream: str
    labels: dict[str, str]
    description: NotRequired[str]
    # Only the excursions among an incident's changes have these.
    excursion: NotRequired[Literal["point", "run", "mean", "missed"]]
    interval: NotRequired[float]
    span: NotRequired[int]


class Receipt(TypedDict):
    accepted: int
    duplicates: int
    late: NotRequired[int]
    future: NotRequired[int]
    missing: int
    next_offset: int
    events: list[Event]


class Stream(TypedDict):
    id: str
    labels: dict[str, str]
    dim: int | None
    settings: dict[str, Any] | None
    next_offset: int
    status: Literal["learning", "watching", "damaged"]
    stale: bool
    points_needed: int
    missing: int
    last_time: str | None
    last_change: Event | None


class TimelineEntry(TypedDict):
    time: str
    action: str
    by: str | None
    text: str
    sinks: list[str]


class Incident(TypedDict):
    id: str
    status: Literal["open", "resolved"]
    labels: dict[str, str]
    start_time: str
    opened_time: str
    end_time: str | None
    resolution: Literal["returned", "settled", "no_data", "manual"] | None
    severity: float
    summary: str
    workload: str | None
    deploy: dict[str, Any] | None
    stale: bool
    muted: bool
    dismissed_by: str | None
    acknowledged: TimelineEntry | None
    resolved_by: str | None
    feedback: Literal["useful", "not_useful"] | None
    group_count: int
    groups: list[dict[str, str]]
    series_count: int
    series: list[str]
    changes: list[Event]
    # An incident in a list or a feed lacks these.
    timeline: NotRequired[list[TimelineEntry]]
    points: NotRequired[list[dict[str, Any]]]


class Notice(TypedDict):
    type: Literal["incident.opened", "incident.escalated", "incident.resolved"]
    sequence: int
    incident: Incident


@dataclass(frozen=True, slots=True)
class Update(Generic[_Data]):
    """An item of a live feed. Keep its `cursor`, and pass that as `after` to go on from it."""

    cursor: str
    data: _Data
