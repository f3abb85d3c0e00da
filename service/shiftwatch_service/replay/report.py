"""A replay's findings as one HTML page, which needs no other file and no script."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from shiftwatch._interface.incidents import Evidence
from shiftwatch._interface.wording import place_name, place_of, unit_of, with_place
from shiftwatch._interface.workloads import group_of
from shiftwatch_service.backfill.pages import Page, PastIncident
from shiftwatch_service.backfill.selectors import selector_of
from shiftwatch_service.delivery.notices import outcome
from shiftwatch_service.reader.options import count
from shiftwatch_service.replay import totals
from shiftwatch_service.replay.charts import CHARTS_PER_INCIDENT, HEIGHT, WIDTH, Chart
from shiftwatch_service.replay.markup import Markup, document, joined, part
from shiftwatch_service.replay.run import Findings
from shiftwatch_service.replay.totals import DAY, LEARNING_SECONDS, moment, page_times

# Only the severest incidents have charts, which take up to 10 KB for each.
_MOST_CHARTED = 200
_MOST_LISTED = 10  # of the workloads with most pages, and of the series that were skipped
_NOTHING = Markup()


def render(findings: Findings, source: str, selectors: Sequence[str], since: str) -> str:
    """`source` is the server's address, which must hold no credentials."""
    incidents = findings.incidents
    return document(
        pages=count(len(page_times(incidents)), "page"),
        length=totals.length(findings),
        verdict=totals.describe_pages(findings),
        reading=totals.describe_reading(findings),
        samples=count(findings.samples, "sample"),
        source=source,
        selectors=" or ".join(selectors) or "all series",
        since=since,
        skipped=_skipped(findings),
        learning=part("learning" if _learnt(findings) < findings.last else "only-learning"),
        severities=_severities(findings),
        days=_days(findings),
        workloads=_workloads(incidents),
        incidents=_incidents(findings) if incidents else _NOTHING,
    )


def _learnt(findings: Findings) -> float:
    return findings.first + LEARNING_SECONDS


def _skipped(findings: Findings) -> Markup:
    if not (skipped := findings.skipped):
        return _NOTHING
    lines = (f"{selector_of(each.labels)}: {each.cause}" for each in skipped[:_MOST_LISTED])
    items = joined(part("item", text=each) for each in lines)
    return part("skipped", streams=count(len(skipped), "stream"), items=items)


def _severities(findings: Findings) -> Markup:
    """A rate that the time is too short for gets no column."""
    starts = {"A day": findings.first, "A day, from day 3": _learnt(findings)}
    starts = {name: at for name, at in starts.items() if totals.pages_a_day([], at, findings.last)}
    rows = []
    for severity, incidents in findings.by_severity.items():
        cells = [f"{len(page_times(incidents)):,}"]
        cells += [totals.pages_a_day(incidents, at, findings.last) for at in starts.values()]
        row = part(
            "severity",
            is_current=str(severity == findings.min_severity).lower(),
            value=f"{severity:g}",
            cells=joined(part("cell", text=each) for each in cells),
        )
        rows.append(row)
    headings = joined(part("heading", text=each) for each in ["Pages", *starts])
    current = f"{findings.min_severity:g}"
    return part("severities", headings=headings, rows=joined(rows), current=current)


def _days(findings: Findings) -> Markup:
    if not findings.incidents or findings.last - findings.first <= DAY:
        return _NOTHING
    pages = Counter(int(time // DAY) for time in page_times(findings.incidents))
    days = range(int(findings.first // DAY), max(int(findings.last // DAY), *pages) + 1)
    return _bars("Pages by day (UTC)", [(_day(day * DAY), pages[day]) for day in days])


def _workloads(incidents: Sequence[PastIncident]) -> Markup:
    origins = (page.origin.event["labels"] for each in incidents for page in each.pages)
    pages = Counter(place_name(group_of(each)) for each in origins)
    if len(pages) < 2:
        return _NOTHING
    most = [(name or "No workload", number) for name, number in pages.most_common(_MOST_LISTED)]
    return _bars("Workloads with the most pages", most)


def _bars(title: str, counts: Sequence[tuple[str, int]]) -> Markup:
    most = max(number for _, number in counts)
    rows = (
        part("bar", name=name, number=f"{number:,}", percent=round(100 * number / most))
        for name, number in counts
    )
    return part("bars", title=title, rows=joined(rows))


def _incidents(findings: Findings) -> Markup:
    incidents = sorted(findings.incidents, key=lambda each: each.pages[0].time)
    severest = sorted(incidents, key=lambda each: -each.record.severity)[:_MOST_CHARTED]
    charted = {each.record.id for each in severest}
    days = []
    for day, own in groupby(incidents, lambda each: _day(each.pages[0].time)):
        cards = (_incident(each, findings, has_charts=each.record.id in charted) for each in own)
        days.append(part("day", day=day, incidents=joined(cards)))
    note = part("few-charts", most=_MOST_CHARTED) if len(incidents) > _MOST_CHARTED else _NOTHING
    return part("incidents", note=note, days=joined(days))


def _incident(incident: PastIncident, findings: Findings, *, has_charts: bool) -> Markup:
    (first, *escalations), record = incident.pages, incident.record
    end = "Still open at the end" if record.is_open else outcome(record.view(0))
    if f"{record.severity:.1f}" != f"{incident.pages[-1].severity:.1f}":
        end += f". Its severity reached {record.severity:,.1f}"
    return part(
        "incident",
        pages=joined([_page("Paged", first), *(_page("Escalated", each) for each in escalations)]),
        end=end,
        charts=_charts(incident, findings) if has_charts else _NOTHING,
    )


def _page(verb: str, page: Page) -> Markup:
    time, severity = f"{moment(page.time):%Y-%m-%d %H:%M:%S}", f"{page.severity:,.1f}"
    return part("page", verb=verb, time=time, severity=severity, summary=page.summary)


def _charts(incident: PastIncident, findings: Findings) -> Markup:
    """What it first paged for, and then its first suspects."""
    drawn: dict[str, tuple[Evidence, Chart]] = {}
    for change in (incident.pages[0].origin, *incident.record.suspects):
        for episode in incident.episodes:
            if chart := findings.charts.get((episode, change.series, change.channel)):
                drawn.setdefault(change.series, (change, chart))
    return joined(_chart(*each, incident) for each in [*drawn.values()][:CHARTS_PER_INCIDENT])


def _chart(change: Evidence, chart: Chart, incident: PastIncident) -> Markup:
    record = incident.record
    start = chart.x(record.start)
    end = chart.x(chart.last if record.is_open or record.end is None else record.end)
    low, high = unit_of(change.unit).pair(chart.low, chart.high)
    clock = "%H:%M" if chart.last - chart.first < DAY / 2 else "%d %b %H:%M"
    return part(
        "chart",
        caption=with_place(place_of(change.event["labels"]), change.text),
        width=WIDTH,
        height=HEIGHT,
        start=start,
        length=f"{end - start:.1f}",
        line=chart.path,
        pages="".join(f"M{chart.x(each.time)} 0V{HEIGHT}" for each in incident.pages),
        low=low,
        high=high if chart.high > chart.low else "",
        first=f"{moment(chart.first):{clock}}",
        last=f"{moment(chart.last):{clock}}",
    )


def _day(time: float) -> str:
    return f"{moment(time):%a %Y-%m-%d}"
