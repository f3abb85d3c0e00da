"""`shiftwatch backfill`: its options. backfilling.py does the work."""

from pathlib import Path
from typing import Annotated

from typer import Option

from shiftwatch_service.cli import source_options as source
from shiftwatch_service.cli.options import (
    CALENDAR,
    AsJson,
    Given,
    ServiceToken,
    ServiceUrl,
    with_groups,
)


@with_groups(calendar=CALENDAR)
def backfill(
    *,
    prometheus: source.Url,
    match: source.Selectors = None,
    since: source.Since = "14d",
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only say what would have paged. It needs no service.")
    ] = False,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="With --dry-run: the rules to apply.")
    ] = None,
    url: ServiceUrl = "http://127.0.0.1:8000",
    token: ServiceToken = None,
    prometheus_token: source.Token = None,
    header: source.Headers = None,
    label: source.AddedLabels = None,
    drop_label: source.DroppedLabels = None,
    as_json: AsJson = False,
    calendar: Given,
) -> None:
    """Teach the service the history that Prometheus holds, and say what would have paged.

    No one is notified of the past. If it is interrupted, the same command goes on from there.
    """
    from shiftwatch_service.cli.backfilling import Request, run

    options = source.SourceOptions(
        prometheus,
        prometheus_token,
        header or [],
        match or [],
        since,
        label or [],
        drop_label or [],
    )
    run(Request(options, None if dry_run else (url, token), config, calendar), as_json=as_json)
