"""Times in query parameters and small bodies."""

from contextlib import suppress
from datetime import timedelta

from shiftwatch_service.api.timestamps import parse_timestamps
from shiftwatch_service.config.durations import parse_duration
from shiftwatch_service.errors import Problem, invalid, quote


def parse_time(field: str, value: object) -> float | None:
    """Unix seconds, from RFC 3339 or a Unix time. None and empty text are no time."""
    if value is None or value == "":
        return None
    given = value
    if isinstance(value, str):
        given = value.replace(" 0", "+0").replace(" 1", "+1") if "T" in value else value
        with suppress(ValueError):  # in a query, an unescaped + has become a space
            given = float(value)
    try:
        return int(parse_timestamps([given]).view("i8")[0]) / 1e9
    except Problem:
        reason = "must be RFC 3339 with a zone, like 2026-01-05T10:00:00Z, or a Unix time"
        raise invalid(field, f"{reason} (got {quote(value)})") from None


def parse_window(given: object, most_days: int) -> float:
    """The seconds of the parameter `window`."""
    with suppress(ValueError):
        window = parse_duration(given)
        if isinstance(window, timedelta) and timedelta(0) < window <= timedelta(most_days):
            return window.total_seconds()
    reason = f"must be a duration like 90s or 10m, up to {most_days}d"
    raise invalid("window", f"{reason} (got {quote(given)})")
