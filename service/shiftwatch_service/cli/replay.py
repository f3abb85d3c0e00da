"""`shiftwatch replay`: its options. replaying.py does the work."""

from pathlib import Path
from typing import Annotated

from typer import Option

from shiftwatch_service.cli import source_options as source
from shiftwatch_service.cli.options import CALENDAR, Given, with_groups


@with_groups(calendar=CALENDAR)
def replay(
    *,
    prometheus: source.Url,
    match: source.Selectors = None,
    since: source.Since = "14d",
    report: Annotated[
        Path, Option(metavar="OUT.html", readable=False, help="Where to write the report.")
    ] = Path("replay.html"),
    config: Annotated[
        Path | None, Option(metavar="FILE", help="The rules and [incidents] to apply.")
    ] = None,
    prometheus_token: source.Token = None,
    header: source.Headers = None,
    label: source.AddedLabels = None,
    drop_label: source.DroppedLabels = None,
    calendar: Given,
) -> None:
    """Write a report of what would have paged in the last days of a Prometheus.

    It needs no service, notifies no one, and keeps nothing but the report.
    """
    from shiftwatch_service.cli.replaying import run

    options = source.SourceOptions(
        prometheus,
        prometheus_token,
        header or [],
        match or [],
        since,
        label or [],
        drop_label or [],
    )
    run(options, config, calendar, report)
