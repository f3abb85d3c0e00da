"""Incidents as alerts of PagerDuty's Events API v2."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import httpx
import orjson

from shiftwatch._interface.wording import place_of
from shiftwatch_service.config.sinks import PagerDutyConfig
from shiftwatch_service.delivery.endpoint import Endpoint
from shiftwatch_service.delivery.notices import incident_page, other_suspects
from shiftwatch_service.delivery.sink import TEST_TEXT, rfc3339
from shiftwatch_service.incidents.notices import ACKNOWLEDGED, RESOLVED
from shiftwatch_service.store.outbox import PendingEvent
from shiftwatch_service.telemetry.redaction import keep_secret

_LONGEST_SUMMARY, _LONGEST_NAME = 1024, 255  # in bytes
_ACTIONS = {ACKNOWLEDGED: "acknowledge", RESOLVED: "resolve"}


class PagerDutySink:
    """PagerDuty tells no one of more events for an open alert, so each escalation is a new one."""

    batch_size, pace = 1, 0.0

    def __init__(self, config: PagerDutyConfig, public_url: str) -> None:
        keep_secret(config.routing_key.get_secret_value())
        self._config, self._public_url = config, public_url
        self._endpoint = Endpoint(httpx.URL(config.url.get_secret_value()), config)

    async def send(self, pending: Sequence[PendingEvent]) -> None:
        (item,) = pending
        notice, incident = item.event, item.event["incident"]
        keys = [
            incident["id"],
            *(f"{incident['id']}-{n}" for n in range(1, len(notice["origins"]))),
        ]
        if action := _ACTIONS.get(notice["type"]):
            for key in keys:
                await self._post(action, key)
        else:
            link = incident_page(self._public_url, incident)
            await self._trigger(keys[-1], _payload(notice), link)

    async def send_test(self, test_id: str) -> None:
        """It stays open, since an alert that resolves at once may reach no phone."""
        payload = {"summary": TEST_TEXT, "source": "shiftwatch", "timestamp": rfc3339(time.time())}
        await self._trigger(test_id, payload, self._public_url)

    async def close(self) -> None:
        await self._endpoint.close()

    async def _trigger(self, key: str, payload: Mapping[str, Any], link: str) -> None:
        await self._post(
            "trigger",
            key,
            payload={**payload, "severity": self._config.severity},
            client="shiftwatch",
            client_url=link,
            links=[{"href": link, "text": "Open in shiftwatch"}],
        )

    async def _post(self, action: str, key: str, **fields: object) -> None:
        routing_key = self._config.routing_key.get_secret_value()
        event = {"routing_key": routing_key, "event_action": action, "dedup_key": key, **fields}
        await self._endpoint.post(orjson.dumps(event))


def _payload(notice: Mapping[str, Any]) -> dict[str, Any]:
    incident, labels = notice["incident"], notice["origins"][-1]
    worse = "Worse: " if len(notice["origins"]) > 1 and notice["sequence"] > 1 else ""
    source = place_of(labels) or incident["series"][0]
    details = {
        "severity": round(incident["severity"], 1),
        "other_series": other_suspects(incident),
        "labels": labels,
    }
    return {
        "summary": _cut(worse + incident["summary"], _LONGEST_SUMMARY),
        "source": _cut(source, _LONGEST_NAME),
        "timestamp": incident["start_time"],
        **({"group": _cut(name, _LONGEST_NAME)} if (name := incident.get("workload")) else {}),
        "custom_details": details,
    }


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
