"""Events and incidents as Alertmanager's alerts."""

import re
from collections.abc import Mapping
from typing import Any

from shiftwatch._interface.wording import unit_code, unit_of
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.sinks import AlertmanagerConfig
from shiftwatch_service.delivery.notices import incident_page, other_suspects, outcome
from shiftwatch_service.delivery.sink import TEST_TEXT, headline, rfc3339, stream_page
from shiftwatch_service.incidents.notices import RESOLVED

_CHANNELS_DESCRIBED = 5
_LEAST_SHARE_DESCRIBED = 0.01
# Alertmanager ignores an end that is in its future, and its clock may be behind ours.
BACKDATED_SECONDS = 60


def event_alert(
    event: Mapping[str, Any], config: AlertmanagerConfig, public_url: str, start: float, now: float
) -> dict[str, Any]:
    """It starts by our clock: the points' own times can be anything, such as last year's."""
    link = stream_page(public_url, event)
    own = {
        "event_id": event["id"],
        **{name: event[name] for name in ("stream", "kind", "direction")},
    }
    moved = [each for each in event["channels"] if each["share"] >= _LEAST_SHARE_DESCRIBED]
    return {
        "labels": _labels({"alertname": "ChangeDetected", **config.labels, **own}, event["labels"]),
        "annotations": {
            "summary": headline(event),
            "description": "\n".join(map(_describe, moved[:_CHANNELS_DESCRIBED])),
            "effect": unit_of("").text(event["effect"]).replace(",", ""),
            "changed_at": event["time"] or f"point {event['index']}",
            "detected_at": event["detected_time"] or f"point {event['detected_index']}",
            "dashboard": link,
        },
        "startsAt": rfc3339(start),
        "endsAt": rfc3339(now + config.resolve_after.total_seconds()),
        "generatorURL": link,
    }


def incident_alerts(
    notice: Mapping[str, Any], config: AlertmanagerConfig, public_url: str, now: float
) -> list[dict[str, Any]]:
    """They fire until the incident resolves or, if nothing renews them, for `resolve_after`.

    Alertmanager notifies of new alerts only, and not of new annotations, so each escalation is one.
    Each has the labels of what was then the origin. The notice is one that `addressed_to` gave.
    """
    incident, is_over = notice["incident"], notice["type"] == RESOLVED
    link = incident_page(public_url, incident)
    own = {"alertname": "Incident", **config.labels, "incident_id": incident["id"]}
    start = min(notice["first_at"], now)
    end = now + config.resolve_after.total_seconds()
    alert = {
        "annotations": {
            "summary": incident["summary"],
            "description": outcome(incident) if is_over else "\n".join(other_suspects(incident)),
            "severity": f"{incident['severity']:.1f}",
            "changed_at": incident["start_time"],
            "dashboard": link,
        },
        "startsAt": rfc3339(start),
        "endsAt": rfc3339(max(start, now - BACKDATED_SECONDS) if is_over else end),
        "generatorURL": link,
    }
    return [
        alert | {"labels": _labels(own | {"escalation": str(number or "")}, origin)}
        for number, origin in enumerate(notice["origins"])
    ]


def heartbeat_alert(config: AlertmanagerConfig, time: float, valid_until: float) -> dict[str, Any]:
    return {
        "labels": {"alertname": "ShiftwatchHeartbeat", **config.labels},
        "annotations": {"summary": "This fires for as long as a fault would page."},
        "startsAt": rfc3339(time),
        "endsAt": rfc3339(valid_until),
    }


def alert_for_test(
    config: AlertmanagerConfig, test_id: str, public_url: str, now: float
) -> dict[str, Any]:
    """It has the name of the sink's real alerts, so that it takes their route."""
    name = {"incidents": "Incident", "events": "ChangeDetected"}.get(config.send, "ShiftwatchTest")
    return {
        "labels": {"alertname": name, **config.labels, "incident_id": test_id, "test": "true"},
        "annotations": {"summary": TEST_TEXT, "dashboard": public_url},
        "startsAt": rfc3339(now),
        "endsAt": rfc3339(now + config.resolve_after.total_seconds()),
        "generatorURL": public_url,
    }


def _labels(own: Mapping[str, str], of_series: Mapping[str, str]) -> dict[str, str]:
    """Labels are an alert's identity: with its id, each is one alert, however often it is sent.

    A series' label never replaces one of ours or the operator's, which decide the routing.
    """
    labels = dict(own)
    for name, value in sorted(of_series.items()):
        name = "metric" if name == NAME_LABEL else _legal_name(name)
        while name in labels:
            name = f"exported_{name}"
        labels[name] = value
    return {name: value for name, value in labels.items() if value}


def _legal_name(name: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return name if re.match(r"[A-Za-z_]", name) else f"_{name}"


def _describe(channel: Mapping[str, Any]) -> str:
    # An event does not say whether its channel is a rate, so a total's name gives no unit.
    name, before, after = channel["name"], channel["before"], channel["after"]
    unit = unit_of("" if name.endswith(("_total", "_sum")) else unit_code(name))
    median, spread = (
        f"{unit.text(before[measure], 4)} → {unit.text(after[measure], 4)}"
        for measure in ("median", "spread")
    )
    return f"{name}: median {median}, spread {spread} ({channel['share']:.0%} of the change)"
