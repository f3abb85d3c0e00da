"""The shapes of requests and replies, for the OpenAPI document.

Routes check and encode by hand, for speed and for errors that name the cause. Tests hold their
replies to these models.
"""

from typing import Annotated, Any, Literal

from fastapi import Path, Query
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from shiftwatch_service.errors import MEDIA_TYPE
from shiftwatch_service.ingest.batches import STREAM_ID

ID_PATTERN = f"^{STREAM_ID.pattern}$"
StreamId = Annotated[
    str,
    Path(
        alias="id",
        pattern=ID_PATTERN,
        openapi_examples={"latency": {"value": "checkout.latency"}},
    ),
]
LabelFilter = Annotated[
    tuple[Annotated[str, StringConstraints(pattern="=")], ...],
    Query(max_length=20, description="An exact `name=value`; repeatable."),
]
Since = Annotated[str, Query(max_length=50, description="RFC 3339, or a Unix time.")]
Until = Annotated[str, Query(max_length=50, description="The same.")]
Values = list[float | None] | list[list[float | None]]


class ProblemDocument(BaseModel):
    """RFC 9457."""

    type: str
    title: str
    status: int
    code: str = Field(description="A fixed word for the cause.")
    detail: str
    field: str | None = Field(None, description="The part of the request at fault.")
    next_offset: int | None = Field(None, description="After a gap: the offset to resume from.")


class Level(BaseModel):
    median: float
    spread: float


class Channel(BaseModel):
    name: str
    share: float
    before: Level
    after: Level


class Terms(BaseModel):
    mean: float
    size: float
    shape: float


class Change(BaseModel):
    index: int = Field(description="The first point of the new regime, from 0.")
    time: str | None
    detected_index: int = Field(description="The last point seen when the event was raised.")
    detected_time: str | None
    kind: Literal["level", "spread", "shape", "correlation", "trend"]
    direction: Literal["up", "down"]
    score: float = Field(description="The statistic over its threshold.")
    effect: float = Field(description="The size of the change in baseline standard deviations.")
    terms: Terms
    channels: list[Channel] = Field(description="Largest share first.")
    summary: str
    # Events of format 1 lack these three.
    novelty: float = Field(0, description="How far outside the series' past range, in its widths.")
    magnitude: float = Field(0, description="The move, in widths of the series' usual range.")
    routine: bool = Field(False, description="Whether the series has often made such changes.")


class Event(Change):
    id: str
    stream: str
    labels: dict[str, str]
    description: str = Field("", description="The summary with its place, its name and its unit.")


class EventPage(BaseModel):
    events: list[Event] = Field(description="Oldest first.")
    next: str = Field(description="Pass it as `after` for the events that follow.")
    more: bool = Field(False, description="A filter's search stopped early. Absent if false.")


class DetectorSettings(BaseModel):
    model_config = ConfigDict(extra="forbid")

    dim: int = Field(1, description="Values in a point.")
    method: Literal["adaptive", "gpw"] = "adaptive"
    arl: float = Field(100_000, description="Mean quiet points between false alarms, at least.")
    forgetting: float = Field(0.998, description="For the baseline and the online covariance.")
    min_effect: float = Field(0, description="Ignore smaller changes, in standard deviations.")
    min_change: float = Field(0, description="Ignore changes under this share: 0.2 is 20%.")
    report_routine: bool = Field(False, description="Also report the series' routine changes.")
    season: int | str | None = Field(
        None,
        description="A period in points, a duration such as `1d`, or `off`. By default, daily and "
        "weekly patterns are learnt by the clock.",
    )
    timezone: str | None = Field(
        None, description="The IANA name of the zone whose clock the patterns follow. Null is UTC."
    )
    holidays: list[str] | None = Field(
        None, description="Up to 1,000 days in that zone, like `2026-12-25`. Null or `[]` is none."
    )
    counter: bool = Field(False, description="Values are cumulative: watch their rate.")
    channels: list[str] | None = Field(None, description="Names of the dimensions.")
    window: int = Field(66, description="Points in a window of `gpw`.")
    alpha: float = Field(0.025, description="The level of each test of `gpw`.")


class Configuration(DetectorSettings):
    labels: dict[str, str] = {}


class Stream(BaseModel):
    id: str
    labels: dict[str, str]
    dim: int | None
    settings: DetectorSettings | None
    next_offset: int = Field(description="The number of points so far.")
    status: Literal["learning", "watching", "damaged"]
    stale: bool = Field(description="Whether its last point is several of its intervals old.")
    points_needed: int = Field(description="Until `learning` ends.")
    missing: int = Field(description="Missing values so far.")
    last_time: str | None
    last_change: Event | None
    warnings: list[str] = Field([], description="Of its settings. Absent if there are none.")


class StreamPage(BaseModel):
    streams: list[Stream] = Field(description="In the order of their ids.")
    next: str | None = Field(description="Pass it as `after` for more. Null on the last page.")
    total: int = Field(description="All streams, whatever the search.")


class Batch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    values: Values = Field(description="A number for each point, or a row of them.")
    timestamps: list[float | str] | None = Field(
        None, description="RFC 3339, or Unix seconds, ms, µs or ns. By default, the server's time."
    )
    offset: int | None = Field(None, ge=0, description="The index of the first point.")


class DetectRequest(DetectorSettings):
    values: Values = Field(description="A number for each point, or a row of them.")
    timestamps: list[float | str] | None = Field(
        None, description="RFC 3339, or Unix seconds, ms, µs or ns."
    )


class Changes(BaseModel):
    events: list[Change]
    warnings: list[str] = Field([], description="Of the settings. Absent if there are none.")


class Receipt(BaseModel):
    accepted: int = Field(description="New points, including those with missing values.")
    duplicates: int = Field(description="Points that the stream already had, or that are late.")
    late: int = Field(0, description="Duplicates that the stream lacks. Absent if 0.")
    future: int = Field(0, description="Points refused as dated far ahead. Absent if 0.")
    missing: int = Field(description="Null, NaN and infinite values in the new points.")
    next_offset: int
    events: list[Event]


class Points(BaseModel):
    offset: int = Field(description="The index of the first point here.")
    next_offset: int
    channels: list[str] | None
    timestamps: list[str]
    values: Values


class Health(BaseModel):
    status: Literal["ok"]


_MEANINGS = {
    400: "The body is not JSON.",
    404: "There is no such thing.",
    409: "The request conflicts with what is stored.",
    413: "The request is past a limit on size.",
    422: "A field cannot be used.",
    503: "Redis is down or full, or the service is overloaded. Retry after `Retry-After`.",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Document the problems that a route gives."""
    content = {MEDIA_TYPE: {"schema": ProblemDocument.model_json_schema()}}
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def json_body(model: type[BaseModel], examples: dict[str, Any]) -> dict[str, Any]:
    """Document a body that the route reads itself. Each example is named by its summary."""
    named = {name: {"summary": name, "value": value} for name, value in examples.items()}
    content = {"schema": model.model_json_schema(), "examples": named}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}
