"""Chat messages, in which users' text can neither format, link nor mention."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

from shiftwatch._interface.wording import clock_time, unix_seconds
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.delivery.notices import other_suspects, outcome
from shiftwatch_service.delivery.sink import TEST_TEXT, headline
from shiftwatch_service.incidents.notices import ESCALATED, OPENED, RESOLVED

_TITLES = {OPENED: "Incident", ESCALATED: "Worse", RESOLVED: "Resolved"}
_LONGEST_TEXT = 1000  # Slack refuses a text object past 3,000 characters


def slack_message(event: Mapping[str, Any], link: str) -> dict[str, Any]:
    details = [f"{event['kind']} {event['direction']}", f"effect {event['effect']:,.1f}"]
    if event["time"]:
        start = unix_seconds(event["time"])
        details.append(f"since {clock_time(start, with_day=True)}")
    return _message(headline(event), [], [*details, *_pairs(event["labels"])], link)


def slack_notice(notice: Mapping[str, Any], link: str) -> dict[str, Any]:
    incident = notice["incident"]
    lines = [outcome(incident)] if notice["type"] == RESOLVED else other_suspects(incident)
    details = [f"severity {incident['severity']:,.1f}", *_pairs(incident["labels"])]
    return _message(f"{_TITLES[notice['type']]} · {incident['summary']}", lines, details, link)


def slack_test(link: str) -> dict[str, Any]:
    return _message(TEST_TEXT, [], ["Test"], link)


def _message(title: str, lines: Sequence[str], details: Sequence[str], link: str) -> dict[str, Any]:
    """Slack shows `blocks`; its notifications, and services that imitate it, show `text`."""
    anchor = f"<{html.escape(link, quote=False)}|Open in shiftwatch>"
    return {
        "text": f"{_code_span(title)} {anchor}",
        "blocks": [
            {"type": "section", "text": _plain_text(title)},
            *({"type": "context", "elements": [_plain_text(line)]} for line in lines),
            {
                "type": "context",
                "elements": [_plain_text(" · ".join(details)), {"type": "mrkdwn", "text": anchor}],
            },
        ],
    }


def _pairs(labels: Mapping[str, str]) -> list[str]:
    return [f"{name}={value}" for name, value in sorted(labels.items()) if name != NAME_LABEL]


def _plain_text(text: str) -> dict[str, Any]:
    return {"type": "plain_text", "text": _escape(text), "emoji": False}


def _code_span(text: str) -> str:
    return "`" + _escape(text).replace("`", "'") + "`"


def _escape(text: str) -> str:
    """One short line, without the three characters that Slack reads as control characters."""
    escaped = html.escape(" ".join(text.split()), quote=False)
    return escaped if len(escaped) <= _LONGEST_TEXT else escaped[:_LONGEST_TEXT] + "…"
