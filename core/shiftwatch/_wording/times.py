"""Times as text, and back. Numbers are Unix seconds."""

from datetime import UTC, datetime


def unix_seconds(time: str) -> float:
    """Of the RFC 3339 time of an event or an incident."""
    return datetime.fromisoformat(time).timestamp()


def clock_time(time: float, *, with_day: bool = False) -> str:
    moment = datetime.fromtimestamp(time, UTC)
    return f"{moment:%H:%M} UTC" + (f" on {moment.day} {moment:%b}" if with_day else "")
