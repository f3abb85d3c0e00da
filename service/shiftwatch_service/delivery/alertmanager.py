"""Send alerts to Alertmanager, and keep those of open incidents firing."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import httpx
import orjson

from shiftwatch_service.config.sinks import AlertmanagerConfig
from shiftwatch_service.delivery.alerts import event_alert, incident_alerts
from shiftwatch_service.delivery.endpoint import Endpoint
from shiftwatch_service.delivery.notices import is_notice
from shiftwatch_service.delivery.sink import DeliveryError, FailureKind
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.store.incidents import IncidentStore
from shiftwatch_service.store.outbox import PendingEvent

_ALERTS_PATH = "/api/v2/alerts"
# Alertmanager forgets its alerts when it restarts, so they are sent again at least this often.
_REFRESH_SECONDS = 60


class AlertmanagerSink:
    """Sends to every peer. As for Prometheus, it is enough that one of them accepts.

    Insisting on all would notify twice: a peer that came back late would not know that the others
    had dealt with the alert.
    """

    batch_size = 64

    def __init__(
        self, config: AlertmanagerConfig, public_url: str, incidents: IncidentStore | None = None
    ) -> None:
        self.refresh_seconds = min(_REFRESH_SECONDS, config.resolve_after.total_seconds() / 3)
        self._incidents = incidents
        self._config = config
        self._public_url = public_url
        self._peers = [Endpoint(_alerts_url(url.get_secret_value()), config) for url in config.url]
        self._requests: set[asyncio.Task[DeliveryError | None]] = set()

    async def send(self, pending: Sequence[PendingEvent]) -> None:
        await self._post([alert for item in pending for alert in await self._alerts(item)])

    async def refresh(self) -> None:
        """Send the alerts of all open incidents again, unless another worker just has."""
        store, config = self._incidents, self._config
        if not (store and await store.take_turn(0.9 * self.refresh_seconds, f"sink:{config.name}")):
            return
        alerts = [
            alert
            async for notice in Archive(store).open_notices()
            if config.filter.accepts(notice)
            for alert in incident_alerts(notice, config, self._public_url, time.time())
        ]
        with suppress(DeliveryError):  # it is counted and logged, and the next refresh will do
            for first in range(0, len(alerts), self.batch_size):
                await self._post(alerts[first : first + self.batch_size])

    async def _post(self, alerts: list[dict[str, Any]]) -> None:
        body = orjson.dumps(alerts)
        requests = [asyncio.create_task(_try(peer, body)) for peer in self._peers]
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

    async def _alerts(self, item: PendingEvent) -> list[dict[str, Any]]:
        message, now = item.event, time.time()
        if not is_notice(message):
            start = min(item.stored_at, now)
            return [event_alert(message, self._config, self._public_url, start, now)]
        if item.attempt > 1 and self._incidents:
            # A retry may come after a later notice, and must not make a resolved alert fire again.
            latest = await Archive(self._incidents).notice_of(message["incident"]["id"])
            message = latest or message
        return incident_alerts(message, self._config, self._public_url, now)


async def _try(peer: Endpoint, body: bytes) -> DeliveryError | None:
    try:
        await peer.post(body)
    except DeliveryError as error:
        return error
    return None


def _alerts_url(base: str) -> httpx.URL:
    url = httpx.URL(base)
    return url.copy_with(path=url.path.rstrip("/").removesuffix(_ALERTS_PATH) + _ALERTS_PATH)
