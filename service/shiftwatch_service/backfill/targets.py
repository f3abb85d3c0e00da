"""Where a history goes: to a service, or for a dry run to a detector that is then dropped."""

from dataclasses import asdict, replace
from typing import Protocol

import shiftwatch as sw
from shiftwatch._interface.detection import ExcursionDetector
from shiftwatch_service.client import Client
from shiftwatch_service.client._connection import Call
from shiftwatch_service.config.routing import RoutingConfig
from shiftwatch_service.incidents.past_thresholds import (
    MAX_PAST_GROUPS,
    PAST_GROUPS,
    PastGroup,
)
from shiftwatch_service.ingest.batches import Batch, Template
from shiftwatch_service.ingest.default_calendar import DefaultCalendar
from shiftwatch_service.ingest.detection.descriptions import as_events
from shiftwatch_service.ingest.dispatch.requests import Learnt
from shiftwatch_service.ingest.past import encode_history
from shiftwatch_service.store.records import Definition, decode_points


class Target(Protocol):
    routing: RoutingConfig

    def learn(self, history: Batch) -> Learnt: ...

    def learn_thresholds(self, groups: list[PastGroup]) -> None: ...


class Service:
    def __init__(self, client: Client) -> None:
        self._client = client
        configuration = client._request(Call("GET", "backfill/configuration"))
        self.routing = RoutingConfig.model_validate(configuration["routing"])
        self._max_bytes = configuration["max_body_bytes"]

    def live_streams(self) -> dict[str, dict[str, str]]:
        """The labels of the streams that senders feed, by id."""
        streams: dict[str, dict[str, str]] = {}
        after: str | None = ""
        while after is not None:
            page = self._client._request(Call("GET", "backfill/live-streams", {"after": after}))
            streams |= page["streams"]
            after = page["next"]
        return streams

    def learn(self, history: Batch) -> Learnt:
        body = encode_history(history, self._max_bytes)
        return Learnt(**self._client._request(Call("POST", "backfill/history", body=body)))

    def learn_thresholds(self, groups: list[PastGroup]) -> None:
        for first in range(0, len(groups), MAX_PAST_GROUPS):
            body = PAST_GROUPS.dump_json(groups[first : first + MAX_PAST_GROUPS])
            self._client._request(Call("POST", "backfill/thresholds", body=body))


class DryRun:
    def __init__(self, routing: RoutingConfig) -> None:
        self.routing = routing
        self._calendar = DefaultCalendar(routing.timezone, routing.holidays)

    def learn(self, history: Batch) -> Learnt:
        template = self._calendar.added_to(_template_of(history))
        definition = definition_of(replace(history, template=template))
        times, values = decode_points(history.rows, history.dim)
        changes = ExcursionDetector(**definition.settings).update(values, times)
        return Learnt(as_events(history.stream, definition, changes), 0)

    def learn_thresholds(self, groups: list[PastGroup]) -> None:
        """A dry run keeps nothing."""


def _template_of(history: Batch) -> Template:
    return history.template or Template(sw.Settings(dim=history.dim))


def definition_of(history: Batch) -> Definition:
    template = _template_of(history)
    return Definition(
        "",
        asdict(template.settings),
        template.labels,
        units=template.units,
        is_histogram=template.is_histogram,
    )
