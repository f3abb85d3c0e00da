"""Find the streams that have been silent for as long as their rule's `stale_after`."""

from typing import Any

from shiftwatch._interface.incidents import Evidence
from shiftwatch_service.config.labels import without_command_lines
from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.incidents.evidence import definitions_of
from shiftwatch_service.ingest.detection.descriptions import subject_of
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.catalog import Catalog

# A search reads every head. There are this many in the shortest `stale_after`, within these limits.
_SEARCHES, _SECONDS_BETWEEN = 4, (1, 60)
_MAGNITUDE = 10  # any will do, since all silences have the same


class SilenceSearch:
    def __init__(self, store: Streams, catalog: Catalog, settings: ServiceSettings) -> None:
        self._store, self._catalog = store, catalog
        self._partitions = list(range(settings.partitions))
        self._spans = sorted({rule.stale_seconds for rule in settings.rules} - {0})
        fewest, most = _SECONDS_BETWEEN
        self._period = min(max(min(self._spans, default=0) / _SEARCHES, fewest), most)
        # No sender can be heard while the service or Redis is down. Let them come back first.
        self._grace = min(max(self._spans, default=0), settings.stream_min_silence.total_seconds())

    def is_due(self, last_search: float, now: float) -> bool:
        is_ready = bool(self._spans) and self._store.seconds_available >= self._grace
        return is_ready and abs(now - last_search) >= self._period

    async def find(self, last_search: float, now: float) -> list[Evidence]:
        """The streams whose time ran out since the last search."""
        idle = await self._store.idle(
            self._partitions, now - self._spans[0], last_search - self._spans[-1]
        )
        written = {
            stream: time
            for stream, time in idle.items()
            if any(last_search <= time + span < now for span in self._spans)
        }
        found = []
        for stream, definition in (await definitions_of([*written], self._catalog)).items():
            span, start = definition.stale_after, written[stream]
            event = {"stream": stream, "labels": without_command_lines(definition.labels)}
            if span and last_search <= start + span < now:
                text = f"{subject_of(stream, definition)} stopped reporting"
                found.append(self._evidence(event, text, start, now))
        return found

    def _evidence(self, event: dict[str, Any], text: str, start: float, now: float) -> Evidence:
        return Evidence(
            series=event["stream"],
            start=start,
            detected=now,
            interval=self._period,
            seconds_watched=0,
            before=0,
            move=1,
            magnitude=_MAGNITUDE,
            text=text,
            event=event,
        )
