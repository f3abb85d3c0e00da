"""An event as a chat message, in which users' text can neither format, link nor mention."""

import html
from collections.abc import Mapping
from typing import Any

from shiftwatch_service.config.labels import NAME_LABEL

_LONGEST_TEXT = 1000  # Slack refuses a text object past 3,000 characters


def slack_message(event: Mapping[str, Any], link: str) -> dict[str, Any]:
    """Slack shows `blocks`; its notifications, and services that imitate it, show `text`."""
    labels = dict(event["labels"])
    headline = f"{labels.pop(NAME_LABEL, event['stream'])}: {event['summary']}"
    details = [f"{event['kind']} {event['direction']}", f"effect {event['effect']:.3g}"]
    if event["time"]:
        details.append(f"since {event['time']}")
    details += (f"{name}={value}" for name, value in sorted(labels.items()))
    anchor = f"<{html.escape(link, quote=False)}|Open in shiftwatch>"
    return {
        "text": f"{_code_span(headline)} {anchor}",
        "blocks": [
            {"type": "section", "text": _plain_text(headline)},
            {
                "type": "context",
                "elements": [_plain_text(" · ".join(details)), {"type": "mrkdwn", "text": anchor}],
            },
        ],
    }


def _plain_text(text: str) -> dict[str, Any]:
    return {"type": "plain_text", "text": _escape(text), "emoji": False}


def _code_span(text: str) -> str:
    return "`" + _escape(text).replace("`", "'") + "`"


def _escape(text: str) -> str:
    """One short line, without the three characters that Slack reads as control characters."""
    escaped = html.escape(" ".join(text.split()), quote=False)
    return escaped if len(escaped) <= _LONGEST_TEXT else escaped[:_LONGEST_TEXT] + "…"
