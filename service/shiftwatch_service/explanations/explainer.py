"""Gather all that is known of a stream around a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import orjson

import shiftwatch as sw
from shiftwatch._interface.detection import habits_of, is_clockless, recollection_of
from shiftwatch._interface.incidents import Evidence, Points, rates_of
from shiftwatch._interface.wording import PER_SECOND, unit_of, unix_seconds
from shiftwatch_service.errors import no_such_stream
from shiftwatch_service.explanations import findings, quiet
from shiftwatch_service.explanations.findings import Finding, Reason
from shiftwatch_service.incidents.archive import Archive, Search
from shiftwatch_service.incidents.evidence import text_of
from shiftwatch_service.incidents.points import points_of
from shiftwatch_service.ingest.detection.descriptions import (
    channel_names,
    subject_of,
    unit_of_channel,
)
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.decisions import Decision, read_decisions
from shiftwatch_service.store.events import EventLog
from shiftwatch_service.store.incidents import IncidentStore
from shiftwatch_service.store.records import Definition
from shiftwatch_service.store.streams import RecentRows

# Nobody remembers a time exactly, so by default so many intervals to either side count, or seconds.
_NEAR_POINTS, _NEAR_SECONDS = 10, 300
_MOST_INCIDENTS, _MOST_EVENTS = 20, 1000
_SLACK_SECONDS = 1800  # by which a pattern may be early or late
_ALL_POINTS = 2**31


@dataclass(frozen=True, slots=True)
class Explanation:
    """Its findings are in the order of time, and its answer is the one that matters most."""

    time: float
    since: float
    until: float
    answer: Finding
    findings: list[Finding]


class Explainer:
    def __init__(self, database: Database, streams: Streams, min_severity: float) -> None:
        self._database, self._streams, self._min_severity = database, streams, min_severity
        self._archive, self._log = Archive(IncidentStore(database)), EventLog(database)

    async def explain(self, stream: str, time: float | None, window: float | None) -> Explanation:
        """By default, at its last point. What was recorded outlives the stream."""
        recent = await self._streams.recent(stream, 0, _ALL_POINTS)
        detector = recent and await self._streams.detector(stream)
        has_points, now = recent and recent[0].rows, datetime.now(UTC).timestamp()
        time = time or (recent[0].head.last_time / 1e9 if recent and has_points else now)
        interval = habits_of(detector, 0).interval if detector else 0
        window = window or max(_NEAR_POINTS * interval, _NEAR_SECONDS)
        since, until = time - window, time + window
        found = await self._recorded(stream, since, until)
        if recent and detector and has_points:
            channels = list(_channels(stream, *recent, detector, since, until))
            found += _unreported(channels, found, since, until, detector)
        elif recent and not found:
            found = [Finding(Reason.NO_DATA, time, f"{stream} had no points", "None has come yet.")]
        elif not found:
            raise no_such_stream(stream)
        found.sort(key=lambda each: each.time)
        return Explanation(time, since, until, findings.foremost(found), found)

    async def _recorded(self, stream: str, since: float, until: float) -> list[Finding]:
        search = Search(since=since, until=until, stream=stream)
        records, _ = await self._archive.page(search, None, _MOST_INCIDENTS)
        found = [
            await findings.of_incident(e, stream, self._min_severity, self._database)
            for e in records
        ]

        def is_in_incident(detected: float) -> bool:
            ends = (np.inf if e.is_open or e.end is None else e.end + e.window for e in records)
            return any(e.start <= detected <= end for e, end in zip(records, ends, strict=True))

        decisions, kept_from = await read_decisions(self._database, stream)
        # An excursion is reported again as it grows, and the last report says most.
        latest: dict[tuple[float, str], Decision] = {
            (each.start, each.outcome): each
            for each in sorted(decisions, key=lambda each: each.weight)
            if each.detected >= since and each.start <= until
        }
        found += [
            findings.of_decision(e) for e in latest.values() if not is_in_incident(e.detected)
        ]
        decided = {each.detected for each in decisions}
        for entry in (await self._log.tail(_MOST_EVENTS, stream))[0]:
            event = orjson.loads(entry.event)
            start, detected = (unix_seconds(event[name]) for name in ("time", "detected_time"))
            is_new = detected not in decided and not is_in_incident(detected)
            if is_new and detected >= since and start <= until:
                change = Evidence.from_event(event, None, series=stream, text="")
                has_weight = bool(change and not change.is_negligible)
                found.append(findings.of_event(event, text_of(event), has_weight=has_weight))
        if kept_from is not None and since < kept_from and not found:
            text = "The record of how evidence was weighed no longer reaches back that far."
            found.append(Finding(Reason.NO_RECORD, since, f"{stream} opened no incident", text))
        return found


def _unreported(
    channels: list[quiet.Channel],
    recorded: list[Finding],
    since: float,
    until: float,
    detector: sw.Detector,
) -> list[Finding]:
    """What the detector kept to itself."""
    found = [
        each
        for channel in channels
        for each in quiet.routine_findings(channel, since, until)
        if not any(
            other.incident or abs(other.time - each.time) <= quiet.MINUTE for other in recorded
        )
    ]
    if young := quiet.too_young(channels[0], since, until, detector.points_needed):
        found.append(young)
    if found or recorded:
        return found
    return [quiet.without_evidence(each, since, until, detector.settings) for each in channels]


def _channels(
    stream: str,
    rows: RecentRows,
    definition: Definition,
    detector: sw.Detector,
    since: float,
    until: float,
) -> Iterator[quiet.Channel]:
    last_time = rows.head.last_time / 1e9
    for channel_index, name in enumerate(channel_names(definition)):
        times, values = points_of(rows, channel_index)
        kept_from = times[0] if len(times) else last_time
        if definition.settings["counter"]:
            times, values = rates_of(Points(times, values))
        is_near = (times >= since) & (times <= until)
        pattern = recollection_of(detector, channel_index).pattern(
            since - _SLACK_SECONDS, until + _SLACK_SECONDS
        )
        unit = unit_of_channel(stream, definition, name)
        yield quiet.Channel(
            subject_of(stream, definition, name),
            unit_of(unit.removesuffix(PER_SECOND) if is_clockless(detector) else unit),
            habits_of(detector, channel_index),
            Points(times[is_near], values[is_near]),
            pattern[1] if pattern else np.zeros(1),
            kept_from,
            last_time,
        )
