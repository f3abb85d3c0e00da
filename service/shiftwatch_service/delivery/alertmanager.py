"""Send alerts to Alertmanager, and keep those of open incidents firing."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import httpx
import orjson

from shiftwatch_service.config.sinks import AlertmanagerConfig
from shiftwatch_service.delivery.alerts import (
    alert_for_test,
    event_alert,
    heartbeat_alert,
    incident_alerts,
)
from shiftwatch_service.delivery.endpoint import Endpoint
from shiftwatch_service.delivery.notices import is_notice
from shiftwatch_service.delivery.silences import keep_silence
from shiftwatch_service.delivery.sink import DeliveryError, FailureKind
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.notices import RESOLVED, addressed_to, last_notice
from shiftwatch_service.store.database import Database
from shiftwatch_service.store.incidents import IncidentStore
from shiftwatch_service.store.outbox import PendingEvent
from shiftwatch_service.store.turns import Turns

_API_PATH, _ALERTS_PATH = "/api/v2", "/alerts"
# Alertmanager forgets its alerts when it restarts, and a peer that misses a resolution fires again.
# So alerts are sent again at least this often, and resolved ones for at least that long.
_REFRESH_SECONDS, _RESENDING_SECONDS = 15, 300
_Notices = Sequence[dict[str, Any]]


class AlertmanagerSink:
    """Sends to every peer. As for Prometheus, it is enough that one of them accepts.

    Insisting on all would notify twice: a peer that came back late would not know that the others
    had dealt with the alert.
    """

    batch_size, pace = 64, 0.0

    def __init__(self, config: AlertmanagerConfig, public_url: str) -> None:
        self.refresh_seconds = min(_REFRESH_SECONDS, config.resolve_after.total_seconds() / 3)
        self._config = config
        self._public_url = public_url
        self._peers = [Endpoint(_api_url(url.get_secret_value()), config) for url in config.url]
        self._requests: set[asyncio.Task[DeliveryError | None]] = set()

    async def send(self, pending: Sequence[PendingEvent]) -> None:
        notices = [item.event for item in pending if is_notice(item.event)]
        await self._post([alert for item in pending for alert in self._alerts(item)], notices)

    async def send_test(self, test_id: str) -> None:
        await self._post([alert_for_test(self._config, test_id, self._public_url, time.time())])

    async def send_heartbeat(self, time: float, valid_seconds: float) -> None:
        await self._post([heartbeat_alert(self._config, time, time + valid_seconds)])

    async def refresh(self, database: Database) -> None:
        """Send the alerts of open and lately resolved incidents, unless another worker just has."""
        config, now = self._config, time.time()
        if not await Turns(database).take(f"sink:{config.name}", 0.9 * self.refresh_seconds):
            return
        # After `resolve_after`, a peer that has heard nothing ends the alert itself.
        since = now - max(_RESENDING_SECONDS, config.resolve_after.total_seconds())
        notices = [
            notice
            async for record in Archive(IncidentStore(database)).open_records(resolved_since=since)
            if record.notices and (notice := addressed_to(config.name, last_notice(record)))
        ]
        with suppress(DeliveryError):  # it is counted and logged, and the next refresh will do
            for first in range(0, len(notices), self.batch_size):
                part = notices[first : first + self.batch_size]
                alerts = (incident_alerts(each, config, self._public_url, now) for each in part)
                await self._post([alert for own in alerts for alert in own], part)

    async def _post(self, alerts: list[dict[str, Any]], notices: _Notices = ()) -> None:
        body = orjson.dumps(alerts)
        requests = [asyncio.create_task(_try(peer, body, notices)) for peer in self._peers]
        for request in requests:
            self._requests.add(request)
            request.add_done_callback(self._requests.discard)
        errors = []
        for outcome in asyncio.as_completed(requests):
            if (error := await outcome) is None:
                return  # Slower peers are served in the background.
            errors.append(error)
        # Report an outage before a rejection: the peer that is down may accept a retry.
        raise next((e for e in errors if e.kind is FailureKind.UNAVAILABLE), errors[0])

    async def close(self) -> None:
        for request in self._requests:
            request.cancel()
        await asyncio.gather(*self._requests, return_exceptions=True)
        for peer in self._peers:
            await peer.close()

    def _alerts(self, item: PendingEvent) -> list[dict[str, Any]]:
        message, now = item.event, time.time()
        if not is_notice(message):
            start = min(item.stored_at, now)
            return [event_alert(message, self._config, self._public_url, start, now)]
        return incident_alerts(message, self._config, self._public_url, now)


async def _try(peer: Endpoint, body: bytes, notices: _Notices) -> DeliveryError | None:
    """A silence ends before its alerts do, or else their resolution would notify no one."""
    for notice in (each for each in notices if each["type"] == RESOLVED):
        await keep_silence(peer, notice)
    try:
        await peer.request("POST", _ALERTS_PATH, body=body)
    except DeliveryError as error:
        return error
    for notice in (each for each in notices if each["type"] != RESOLVED):
        await keep_silence(peer, notice)
    return None


def _api_url(base: str) -> httpx.URL:
    url = httpx.URL(base)
    return url.copy_with(
        path=url.path.rstrip("/").removesuffix(_API_PATH + _ALERTS_PATH) + _API_PATH
    )
