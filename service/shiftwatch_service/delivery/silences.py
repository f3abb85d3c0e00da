"""Stop Alertmanager's repeats of an acknowledged incident, by a silence of its alerts so far."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import orjson

from shiftwatch_service.delivery.alerts import BACKDATED_SECONDS
from shiftwatch_service.delivery.endpoint import Endpoint
from shiftwatch_service.delivery.sink import DeliveryError, rfc3339
from shiftwatch_service.incidents.notices import RESOLVED

_CREATOR = "shiftwatch"
_SECONDS = 7 * 86_400  # it is made again if its incident outlasts it


async def keep_silence(peer: Endpoint, notice: Mapping[str, Any]) -> None:
    """Make the silence that a notice calls for, or end it, so that the resolution is notified.

    A failure must hold up no alert. It is logged, and the next refresh tries again.
    """
    incident, is_over = notice["incident"], notice["type"] == RESOLVED
    if not (notice.get("was_acknowledged") if is_over else incident.get("acknowledged")):
        return
    with suppress(DeliveryError, ValueError, TypeError, LookupError):
        query = {"filter": f'incident_id="{incident["id"]}"'}
        listed = orjson.loads(await peer.request("GET", "/silences", query=query))
        own = [
            e for e in listed if e["createdBy"] == _CREATOR and e["status"]["state"] != "expired"
        ]
        # A later escalation has the next number, and so notifies.
        numbers = "|".join(str(number or "") for number in range(len(notice["origins"])))
        pattern = f"({numbers})"
        if is_over:
            for each in own:
                await peer.request("DELETE", f"/silence/{quote(each['id'], safe='')}")
        elif not any(test["value"] == pattern for each in own for test in each["matchers"]):
            await peer.request("POST", "/silences", body=orjson.dumps(_silence(incident, pattern)))


def _silence(incident: Mapping[str, Any], escalations: str) -> dict[str, Any]:
    now, name = time.time(), incident["acknowledged"]["by"]
    return {
        "matchers": [
            {"name": "incident_id", "value": incident["id"], "isRegex": False},
            {"name": "escalation", "value": escalations, "isRegex": True},
        ],
        "startsAt": rfc3339(now - BACKDATED_SECONDS),
        "endsAt": rfc3339(now + _SECONDS),
        "createdBy": _CREATOR,
        "comment": f"Acknowledged by {name}" if name else "Acknowledged",
    }
