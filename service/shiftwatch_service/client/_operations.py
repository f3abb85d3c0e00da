"""What each method of a client does, free of I/O.

An operation yields calls. It is sent the document of each reply, or has the refusal thrown into it.
"""

import re
from collections.abc import Generator, Iterable, Mapping, Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any, TypeAlias, TypeVar, cast

from shiftwatch_service.client._connection import Call
from shiftwatch_service.client._errors import ServiceError
from shiftwatch_service.client._types import Change, Event, Incident, Receipt, Stream

Result = TypeVar("Result")
Operation: TypeAlias = Generator[Call, Any, Result]
Time: TypeAlias = datetime | str | float

_STREAM_ID = re.compile(r"(?!\.\.?$)[A-Za-z0-9_.:-]{1,200}")  # `.` and `..` would be no path
_INCIDENT_ID = re.compile(r"[0-9a-f]{32}")
_TIME_OF_DAY = re.compile(r"(?<=[0-9])[T ].*")
_VALUES_PER_REQUEST = 20_000
_PAGE = 200
_COUNTS = ("accepted", "duplicates", "late", "future", "missing", "events")


def single(call: Call) -> Operation[Any]:
    return (yield call)


def send(stream: str, values: Any, timestamps: Any, offset: int | None) -> Operation[Receipt]:
    path, points = f"{stream_path(stream)}/points", _listed(values)
    times = None if timestamps is None else _timestamps(timestamps)
    if times is not None and len(times) != len(points):
        raise ValueError(f"there are {len(points):,} points and {len(times):,} timestamps")
    is_appending = offset is None and times is None
    if is_appending:  # without an offset, a repeated request would store its points twice
        found = yield from get_stream(stream)
        offset = found["next_offset"] if found else 0

    width = len(points[0]) if points and hasattr(points[0], "__len__") else 1
    size, total = max(_VALUES_PER_REQUEST // max(width, 1), 1), dict[str, Any]()
    for start in range(0, max(len(points), 1), size):
        body: dict[str, Any] = {"values": points[start : start + size]}
        body |= {} if times is None else {"timestamps": times[start : start + size]}
        body |= {} if offset is None else {"offset": offset + start}
        reply = yield (call := Call("POST", path, body=body))
        if is_appending and reply["duplicates"] and call.attempts == 1:
            raise ServiceError(
                f"another sender wrote to {stream} at the same moment, and {reply['duplicates']:,} "
                "of these points were taken for its own; several senders must give timestamps"
            )
        total |= reply | {
            name: total[name] + reply[name] for name in _COUNTS if name in total and name in reply
        }
    return cast("Receipt", total)


def configure(
    stream: str, labels: Mapping[str, str] | None, settings: Mapping[str, Any]
) -> Operation[Stream]:
    body = _settings(settings) | ({} if labels is None else {"labels": dict(labels)})
    return single(Call("PUT", stream_path(stream), body=body))


def get_stream(stream: str) -> Operation[Stream | None]:
    return unless_absent(Call("GET", stream_path(stream)))


def delete(stream: str) -> Operation[bool]:
    return (yield from unless_absent(Call("DELETE", stream_path(stream)))) is not None


def events(
    stream: str | None, since: Time | None, until: Time | None, match: str | None
) -> Operation[list[Event]]:
    query = {"stream": stream, "match": match, "limit": 5 * _PAGE, **_span(since, until)}
    found: list[Event] = []
    while (page := (yield Call("GET", "v1/events", query)))["events"] or page.get("more"):
        found += page["events"]
        query = query | {"after": page["next"]}
    return found


def incidents(
    status: str | None, since: Time | None, until: Time | None
) -> Operation[list[Incident]]:
    query = {"status": status, "limit": _PAGE, "after": "", **_span(since, until)}
    found: list[Incident] = []
    while query["after"] is not None:
        page = yield Call("GET", "v1/incidents", query)
        found += page["incidents"]
        query = query | {"after": page["next"]}
    return found


def incident(incident_id: str) -> Operation[Incident | None]:
    return unless_absent(Call("GET", _incident_path(incident_id)))


def act(incident_id: str, action: str, **body: object) -> Operation[Incident]:
    return single(Call("POST", f"{_incident_path(incident_id)}/{action}", body=body))


def undo_feedback(incident_id: str, by: str) -> Operation[bool]:
    call = Call("DELETE", f"{_incident_path(incident_id)}/feedback", {"by": by})
    return (yield from unless_absent(call)) is not None


def why(stream: str, time: Time | None) -> Operation[dict[str, Any]]:
    return single(Call("GET", f"{stream_path(stream)}/why", {"time": _time(time)}))


def workloads(search: str) -> Operation[list[dict[str, Any]]]:
    query = {"search": search, "limit": _PAGE, "after": ""}
    found: list[dict[str, Any]] = []
    while query["after"] is not None:
        page = yield Call("GET", "v1/workloads", query)
        found += page["workloads"]
        query = query | {"after": page["next"]}
    return found


def announce_deploy(
    selector: str, version: str, time: Time | None, link: str | None
) -> Operation[dict[str, Any]]:
    """With a time of its own, a request that is repeated is stored once."""
    moment = _time(datetime.now(UTC) if time is None else time)
    body = {"selector": selector, "version": version, "time": moment, "link": link}
    return single(Call("POST", "v1/deploys", body=body))


def compare(baseline: str, canary: str, options: Mapping[str, Any]) -> Operation[dict[str, Any]]:
    return single(Call("GET", "v1/compare", {"baseline": baseline, "canary": canary, **options}))


def two_sample(x: Any, y: Any, options: Mapping[str, Any]) -> Operation[dict[str, Any]]:
    body = {"x": _listed(x), "y": _listed(y), **options}
    return single(Call("POST", "v1/tests/two-sample", body=body))


def normality(x: Any, alpha: float) -> Operation[dict[str, Any]]:
    return single(Call("POST", "v1/tests/normality", body={"x": _listed(x), "alpha": alpha}))


def fit(x: Any, family: str, alpha: float) -> Operation[dict[str, Any]]:
    body = {"x": _listed(x), "family": family, "alpha": alpha}
    return single(Call("POST", "v1/tests/fit", body=body))


def detect(values: Any, timestamps: Any, settings: Mapping[str, Any]) -> Operation[list[Change]]:
    times = {} if timestamps is None else {"timestamps": _timestamps(timestamps)}
    body = {"values": _listed(values), **times, **_settings(settings)}
    reply = yield Call("POST", "v1/detect", body=body)
    return cast("list[Change]", reply["events"])


def stream_path(stream: str) -> str:
    if not _STREAM_ID.fullmatch(stream):
        raise ValueError("stream takes 1 to 200 letters, digits and any of _ . : -")
    return f"v1/streams/{stream}"


def _incident_path(incident_id: str) -> str:
    if not _INCIDENT_ID.fullmatch(incident_id):
        raise ValueError(f"{incident_id!r} is no incident's id, which has 32 hexadecimal digits")
    return f"v1/incidents/{incident_id}"


def unless_absent(call: Call) -> Operation[Any]:
    try:
        return (yield call)
    except ServiceError as error:
        if error.code == "not_found":
            return None
        raise


def _listed(values: Any) -> Sequence[Any]:
    """A list, an array, a series or a frame. A lone number is one point."""
    values = values.to_numpy() if hasattr(values, "to_numpy") else values
    values = values.tolist() if hasattr(values, "tolist") else values
    return [values] if values is None or isinstance(values, int | float) else list(values)


def _settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With a time zone and holidays as text, from any form that the library takes."""
    plain, zone, holidays = {**settings}, settings.get("timezone"), settings.get("holidays")
    if isinstance(zone, tzinfo):
        plain["timezone"] = str(zone)
    if isinstance(holidays, Iterable) and not isinstance(holidays, str):
        plain["holidays"] = [
            day if isinstance(day, str) else _TIME_OF_DAY.sub("", str(day)) for day in holidays
        ]
    return plain


def _timestamps(timestamps: Any) -> list[Any]:
    if hasattr(timestamps, "to_numpy"):
        timestamps = timestamps.to_numpy()
    if getattr(getattr(timestamps, "dtype", None), "kind", "") == "M":
        texts = timestamps.astype("datetime64[ns]").astype(str).ravel()
        return [f"{text}Z" for text in texts]
    is_lone = isinstance(timestamps, datetime | str)
    return list(map(_time, [timestamps] if is_lone else _listed(timestamps)))


def _time(time: Any) -> Any:
    """As in the library, a time with no zone is UTC."""
    if isinstance(time, datetime):
        return time.replace(tzinfo=time.tzinfo or UTC).isoformat()
    return time


def _span(since: Time | None, until: Time | None) -> dict[str, Any]:
    return {"since": _time(since), "until": _time(until)}
