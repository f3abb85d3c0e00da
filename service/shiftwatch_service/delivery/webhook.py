"""Events and incidents as webhooks, signed as Standard Webhooks specifies."""

import base64
import hmac
import time
from collections.abc import Sequence
from typing import Any

import httpx
import orjson

from shiftwatch_service.config.sinks import WebhookConfig, signing_key
from shiftwatch_service.delivery.endpoint import Endpoint
from shiftwatch_service.delivery.notices import incident_page, is_notice
from shiftwatch_service.delivery.sink import TEST_TEXT, rfc3339, stream_page
from shiftwatch_service.delivery.slack import slack_message, slack_notice, slack_test
from shiftwatch_service.store.outbox import PendingEvent
from shiftwatch_service.telemetry.redaction import keep_secret

_SLACK_PACE = 1.0  # Slack does not promise to show messages that come faster


class WebhookSink:
    batch_size = 1

    def __init__(self, config: WebhookConfig, public_url: str) -> None:
        keep_secret(*(secret.get_secret_value().removeprefix("whsec_") for secret in config.secret))
        self._format = config.format
        self.pace = _SLACK_PACE if config.format == "slack" else 0
        self._public_url = public_url
        self._keys = [signing_key(secret) for secret in config.secret]
        self._endpoint = Endpoint(httpx.URL(config.url.get_secret_value()), config)

    async def send(self, pending: Sequence[PendingEvent]) -> None:
        (item,) = pending
        body = orjson.dumps(self._payload(item))
        await self._endpoint.post(body, self._headers(item.event["id"], body))

    async def send_heartbeat(self, time: float, valid_seconds: float) -> None:
        data = {"valid_until": rfc3339(time + valid_seconds)}
        body = orjson.dumps({"type": "heartbeat", "timestamp": rfc3339(time), "data": data})
        await self._endpoint.post(body, self._headers(f"heartbeat-{round(1000 * time)}", body))

    async def send_test(self, test_id: str) -> None:
        data = {"summary": TEST_TEXT, "url": self._public_url}
        standard = {"type": "test", "timestamp": rfc3339(time.time()), "data": data}
        body = orjson.dumps(slack_test(self._public_url) if self._format == "slack" else standard)
        await self._endpoint.post(body, self._headers(test_id, body))

    async def close(self) -> None:
        await self._endpoint.close()

    def _payload(self, item: PendingEvent) -> dict[str, Any]:
        if is_notice(item.event):
            return self._incident_payload(item)
        link = stream_page(self._public_url, item.event)
        if self._format == "slack":
            return slack_message(item.event, link)
        return {
            "type": "change.detected",
            "timestamp": rfc3339(item.stored_at),
            "data": item.event | {"url": link},
        }

    def _incident_payload(self, item: PendingEvent) -> dict[str, Any]:
        notice = item.event
        link = incident_page(self._public_url, notice["incident"])
        if self._format == "slack":
            return slack_notice(notice, link)
        return {
            "type": notice["type"],
            "timestamp": rfc3339(item.stored_at),
            "data": notice["incident"] | {"sequence": notice["sequence"], "url": link},
        }

    def _headers(self, event_id: str, body: bytes) -> dict[str, str]:
        """The id is the same at every attempt; the timestamp, and so the signature, is new."""
        timestamp = str(int(time.time()))
        headers = {"webhook-id": event_id, "webhook-timestamp": timestamp}
        if self._keys:
            signed = f"{event_id}.{timestamp}.".encode() + body
            headers["webhook-signature"] = " ".join(_sign(key, signed) for key in self._keys)
        return headers


def _sign(key: bytes, content: bytes) -> str:
    return "v1," + base64.b64encode(hmac.digest(key, content, "sha256")).decode()
