"""Counting the points that are not stored, and logging why at a bounded rate."""

import logging
import time
from collections import Counter

from shiftwatch_service.telemetry import metrics

log = logging.getLogger(__name__)

# These are left out on purpose, and so are logged seldom and not as warnings.
_INTENDED = frozenset({"bucket", "dropped_by_rule", "merged_only", "replica", "text"})
_SECONDS_BETWEEN_WARNINGS = 60
_SECONDS_BETWEEN_NOTICES = 3600

# Both are by message, protocol and reason, each of which the code fixes.
_next_line: dict[tuple[str, str, str], float] = {}
_unlogged: Counter[tuple[str, str, str]] = Counter()


def report_points(
    protocol: str, reason: str, points: int, detail: str | None = None, stream: str | None = None
) -> None:
    """`reason` is a fixed word, such as "stream_limit". The log gives the rest as an example."""
    metrics.record_refusal(protocol, reason, points)
    if points:
        _log("Points were not stored", protocol, reason, points, detail=detail, stream=stream)


def report_request(protocol: str, reason: str, detail: str) -> None:
    """For a request that is refused before its points can be counted."""
    metrics.record_refused_request(protocol, reason)
    _log("Requests were refused", protocol, reason, 1, detail=detail)


def _log(message: str, protocol: str, reason: str, count: int, **example: str | None) -> None:
    key, now, intended = (message, protocol, reason), time.monotonic(), reason in _INTENDED
    _unlogged[key] += count
    if now < _next_line.get(key, now):
        return
    _next_line[key] = now + (_SECONDS_BETWEEN_NOTICES if intended else _SECONDS_BETWEEN_WARNINGS)
    fields = {"protocol": protocol, "reason": reason, "count": _unlogged.pop(key)}
    fields |= {name: value for name, value in example.items() if value}
    log.log(logging.INFO if intended else logging.WARNING, message, extra=fields)
