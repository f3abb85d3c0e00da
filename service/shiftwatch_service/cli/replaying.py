"""Running `shiftwatch replay`, and telling the user how it goes."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from shiftwatch_service.backfill.run import Backfill
from shiftwatch_service.backfill.targets import DryRun
from shiftwatch_service.cli.failure import CommandError, printable
from shiftwatch_service.cli.options import Given
from shiftwatch_service.cli.progress import long_progress
from shiftwatch_service.cli.source import (
    describe_skipped,
    nothing_matches,
    open_source,
    plan_of,
    read_routing,
    relabeling_of,
    seconds_of,
    tell_skipped,
)
from shiftwatch_service.cli.source_options import SourceOptions
from shiftwatch_service.protocols.history import HistoryRouter
from shiftwatch_service.replay import totals
from shiftwatch_service.replay.report import render
from shiftwatch_service.replay.run import Findings, Replay


def run(options: SourceOptions, config: Path | None, calendar: Given, report: Path) -> None:
    seconds, routing = seconds_of(options), read_routing(config, calendar)
    _check_writable(report)
    router, end = HistoryRouter(routing.rules, routing.replica_label), time.time()
    with open_source(options) as source:
        span = int(1000 * (end - seconds)), int(1000 * end)
        backfill = Backfill(source, DryRun(routing), router, relabeling_of(source, options), *span)
        plan = plan_of(backfill, options)
        with long_progress("Replaying history", len(plan)) as advance:
            findings = Replay(backfill, plan, end).run(advance, tell_skipped)
    # A server may list series that have no sample in the time that it was asked for.
    has_points = findings.first <= findings.last
    if has_points:
        page = render(findings, source.address, options.selectors, options.since)
        with _writing(report):
            report.write_text(page, "utf-8", errors="replace")
        typer.echo(printable(f"{_summary(findings)}\nWrote {report}"))
    if findings.skipped:
        raise CommandError(describe_skipped(Counter(each.cause for each in findings.skipped)))
    if not has_points:
        raise nothing_matches(options)


def _check_writable(report: Path) -> None:
    """Fail before the work rather than after it, and leave any earlier report as it is."""
    with _writing(report):
        is_new = not report.exists()
        report.open("a").close()
        if is_new:
            report.resolve().unlink()


@contextmanager
def _writing(report: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CommandError(f"cannot write {report}: {error.strerror}") from None


def _summary(findings: Findings) -> str:
    others = ", ".join(
        f"{len(totals.page_times(incidents)):,} at {severity:g}"
        for severity, incidents in findings.by_severity.items()
        if severity != findings.min_severity
    )
    return (
        f"Read {totals.describe_reading(findings)}.\n"
        f"It would have sent {totals.describe_pages(findings)}.\n"
        f"Pages at other values of min_severity: {others}."
    )
