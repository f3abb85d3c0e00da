"""A replay's counts in words, for the terminal and the report alike."""

from collections.abc import Sequence
from datetime import UTC, datetime

from shiftwatch._interface.wording import unit_of
from shiftwatch_service.backfill.pages import PastIncident
from shiftwatch_service.reader.options import count
from shiftwatch_service.replay.run import Findings

DAY = 86_400
# A daily job pages twice, and is routine from its third run on.
LEARNING_SECONDS = 2 * DAY
# A shorter time says too little of a day. `--since 1d` gives a little less than one.
_LEAST_SECONDS_FOR_RATE = 0.9 * DAY


def page_times(incidents: Sequence[PastIncident]) -> list[float]:
    return [page.time for each in incidents for page in each.pages]


def pages_a_day(incidents: Sequence[PastIncident], first: float, last: float) -> str:
    """Of those from `first` on. It is empty if the time is too short to tell."""
    if last - first < _LEAST_SECONDS_FOR_RATE:
        return ""
    rate = sum(time >= first for time in page_times(incidents)) * DAY / (last - first)
    return f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"


def describe_reading(findings: Findings) -> str:
    """``766 series of 4 workloads, from 2026-12-21 16:07 to 2026-12-25 06:06 UTC (3.6 d)``"""
    workloads = f" of {count(findings.workloads, 'workload')}" if findings.workloads else ""
    first, last = (f"{moment(each):%Y-%m-%d %H:%M}" for each in (findings.first, findings.last))
    return f"{findings.series:,} series{workloads}, from {first} to {last} UTC ({length(findings)})"


def describe_pages(findings: Findings) -> str:
    """``17 pages, or 4.7 a day: 14 incidents and 3 escalations``"""
    incidents = findings.incidents
    if not (pages := len(page_times(incidents))):
        return "no page"
    text = count(pages, "page")
    if rate := pages_a_day(incidents, findings.first, findings.last):
        text += f", or {rate} a day"
    if escalations := pages - len(incidents):
        text += f": {count(len(incidents), 'incident')} and {count(escalations, 'escalation')}"
    return text


def length(findings: Findings) -> str:
    return unit_of("seconds").text(max(findings.last - findings.first, 1), digits=2)


def moment(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)
