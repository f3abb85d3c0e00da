"""Events as Alertmanager alerts."""

import asyncio
import re
import time
from collections.abc import Mapping, Sequence
from typing import Any

import httpx
import orjson

from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.sinks import AlertmanagerConfig
from shiftwatch_service.delivery.endpoint import Endpoint
from shiftwatch_service.delivery.sink import DeliveryError, FailureKind, rfc3339, stream_page
from shiftwatch_service.store.outbox import PendingEvent

_ALERTS_PATH = "/api/v2/alerts"
_CHANNELS_DESCRIBED = 5
_LEAST_SHARE_DESCRIBED = 0.01


class AlertmanagerSink:
    """Sends to every peer. As for Prometheus, it is enough that one of them accepts.

    Insisting on all would notify twice: a peer that came back late would not know that the others
    had dealt with the alert.
    """

    batch_size = 64

    def __init__(self, config: AlertmanagerConfig, public_url: str) -> None:
        self._config = config
        self._public_url = public_url
        self._peers = [Endpoint(_alerts_url(url.get_secret_value()), config) for url in config.url]
        self._requests: set[asyncio.Task[DeliveryError | None]] = set()

    async def send(self, pending: Sequence[PendingEvent]) -> None:
        body = orjson.dumps([self._alert(item) for item in pending])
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

    def _alert(self, item: PendingEvent) -> dict[str, Any]:
        event, now = item.event, time.time()
        link = stream_page(self._public_url, event)
        return {
            "labels": _labels(event, self._config.labels),
            "annotations": _annotations(event) | {"dashboard": link},
            # The points' own times can be anything, such as last year's in a replayed file.
            "startsAt": rfc3339(min(item.stored_at, now)),
            "endsAt": rfc3339(now + self._config.resolve_after.total_seconds()),
            "generatorURL": link,
        }


async def _try(peer: Endpoint, body: bytes) -> DeliveryError | None:
    try:
        await peer.post(body)
    except DeliveryError as error:
        return error
    return None


def _alerts_url(base: str) -> httpx.URL:
    url = httpx.URL(base)
    return url.copy_with(path=url.path.rstrip("/").removesuffix(_ALERTS_PATH) + _ALERTS_PATH)


def _labels(event: Mapping[str, Any], operators: Mapping[str, str]) -> dict[str, str]:
    """Labels are an alert's identity: with `event_id`, each change is one alert, sent or resent.

    A stream's label never replaces one of ours or the operator's, which decide the routing.
    """
    labels = {
        "alertname": "ChangeDetected",
        **operators,
        "event_id": event["id"],
        "stream": event["stream"],
        "kind": event["kind"],
        "direction": event["direction"],
    }
    for name, value in sorted(event["labels"].items()):
        name = "metric" if name == NAME_LABEL else _legal_name(name)
        while name in labels:
            name = f"exported_{name}"
        labels[name] = value
    return {name: value for name, value in labels.items() if value}


def _legal_name(name: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return name if re.match(r"[A-Za-z_]", name) else f"_{name}"


def _annotations(event: Mapping[str, Any]) -> dict[str, str]:
    subject = event["labels"].get(NAME_LABEL, event["stream"])
    moved = [each for each in event["channels"] if each["share"] >= _LEAST_SHARE_DESCRIBED]
    return {
        "summary": f"{subject}: {event['summary']}",
        "description": "\n".join(map(_describe, moved[:_CHANNELS_DESCRIBED])),
        "effect": f"{event['effect']:.3g}",
        "changed_at": event["time"] or f"point {event['index']}",
        "detected_at": event["detected_time"] or f"point {event['detected_index']}",
    }


def _describe(channel: Mapping[str, Any]) -> str:
    before, after = channel["before"], channel["after"]
    return (
        f"{channel['name']}: median {before['median']:.4g} → {after['median']:.4g}, "
        f"spread {before['spread']:.4g} → {after['spread']:.4g} "
        f"({channel['share']:.0%} of the change)"
    )
