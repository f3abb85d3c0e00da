"""Incidents as Grafana annotations: a region from the start to the end, with tags."""

import html
import time
from collections.abc import Mapping, Sequence
from typing import Any

import httpx
import orjson

from shiftwatch._interface.wording import unix_seconds
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.sinks import GrafanaConfig
from shiftwatch_service.delivery.endpoint import Endpoint
from shiftwatch_service.delivery.notices import incident_page, other_suspects, outcome
from shiftwatch_service.delivery.sink import TEST_TEXT, DeliveryError, FailureKind
from shiftwatch_service.store.outbox import PendingEvent

_PATH = "/api/annotations"
_TAG = "shiftwatch"
# Grafana's tables hold a tag's name and value in this many characters each, and all in five times.
_LONGEST_TAG, _LONGEST_TAGS = 100, 450
_MOST_FOUND = 1_000


class GrafanaSink:
    """An incident has one annotation, which is found again by the link in its text."""

    batch_size, pace = 1, 0.0

    def __init__(self, config: GrafanaConfig, public_url: str) -> None:
        base = httpx.URL(config.url.get_secret_value())
        url = base.copy_with(path=base.path.rstrip("/").removesuffix(_PATH) + _PATH)
        token = (
            {"authorization": f"Bearer {config.token.get_secret_value()}"} if config.token else {}
        )
        self._endpoint = Endpoint(url, config, token)
        self._config, self._public_url = config, public_url
        self._dashboard = {"dashboardUID": config.dashboard_uid} if config.dashboard_uid else {}

    async def send(self, pending: Sequence[PendingEvent]) -> None:
        (item,) = pending
        incident = item.event["incident"]
        body = orjson.dumps(self._annotation(incident))
        if (number := await self._find(incident)) is None:
            await self._endpoint.post(body)
        else:
            await self._endpoint.request("PATCH", f"/{number}", body=body)

    async def send_test(self, test_id: str) -> None:
        annotation = {"time": round(1000 * time.time()), "tags": [_TAG, "test"], "text": TEST_TEXT}
        await self._endpoint.post(orjson.dumps(annotation | self._dashboard))

    async def close(self) -> None:
        await self._endpoint.close()

    async def _find(self, incident: Mapping[str, Any]) -> int | None:
        opened = _milliseconds(incident["opened_time"])
        query = {"from": _milliseconds(incident["start_time"]), "to": opened + 1, "tags": _TAG}
        reply = await self._endpoint.request("GET", query=query | {"limit": _MOST_FOUND})
        try:
            own = [
                int(each["id"]) for each in orjson.loads(reply) if incident["id"] in each["text"]
            ]
        except (ValueError, TypeError, LookupError):
            reason = "the reply is not a list of Grafana's annotations"
            raise DeliveryError(reason, FailureKind.UNAVAILABLE) from None
        return min(own, default=None)

    def _annotation(self, incident: Mapping[str, Any]) -> dict[str, Any]:
        """Grafana shows its text as HTML."""
        lines = [incident["summary"], *other_suspects(incident)]
        lines += [outcome(incident)] if incident["resolution"] else []
        link = html.escape(incident_page(self._public_url, incident))
        return {
            "time": _milliseconds(incident["start_time"]),
            "timeEnd": _milliseconds(incident["end_time"] or incident["opened_time"]),
            "tags": self._tags(incident),
            "text": "<br>".join(
                [*map(html.escape, lines), f'<a href="{link}">Open in shiftwatch</a>']
            ),
            **self._dashboard,
        }

    def _tags(self, incident: Mapping[str, Any]) -> list[str]:
        tags = [
            _TAG,
            incident["status"],
            *(_tag(*each.split(":", 1)) for each in self._config.tags),
        ]
        for name, value in sorted(incident["labels"].items()):
            tag = _tag("metric" if name == NAME_LABEL else name, value)
            if len(tag) <= _LONGEST_TAG and len(orjson.dumps([*tags, tag])) <= _LONGEST_TAGS:
                tags.append(tag)
        return tags


def _tag(*parts: str) -> str:
    """A name, and perhaps a value. Grafana would cut a tag at its second colon."""
    return ":".join(part.replace(":", "_") for part in parts)


def _milliseconds(time: str) -> int:
    return round(1000 * unix_seconds(time))
