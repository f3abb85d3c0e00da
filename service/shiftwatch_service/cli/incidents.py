"""`shiftwatch incidents`: what would have paged, in a file of many series."""

import json
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from shiftwatch_service.cli.failure import CommandError, printable, tell
from shiftwatch_service.cli.options import (
    BY,
    DETECTOR,
    READER,
    AsJson,
    Given,
    SeriesFile,
    with_groups,
    with_timezone,
)

if TYPE_CHECKING:
    import shiftwatch as sw

_SERIES_SHOWN = 3
_ENDS = {"returned": "returned", "settled": "settled", "no_data": "stopped"}


@with_groups(settings=DETECTOR, reading={k: v for k, v in READER.items() if k != "order"} | BY)
def incidents(
    file: SeriesFile,
    *,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="OUT.png", help="Also draw each incident's first series.")
    ] = None,
    counters: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="The counters, with * for any text.  [default: by their names]"
        ),
    ] = None,
    min_severity: Annotated[
        float, Option(metavar="N", help="An incident needs this many times the usual evidence.")
    ] = 1,
    harm: Annotated[
        list[str] | None,
        Option(metavar="NAME=WAY", help="Which way is bad: up, down, collapse, both or none."),
    ] = None,
    settings: Given,
    reading: Given,
) -> None:
    """Find the incidents in a file of many series, grouped by their workloads."""
    import shiftwatch as sw
    from shiftwatch_service.cli.files import file_label, load_recording
    from shiftwatch_service.cli.plot import check_target, draw_incidents

    if plot:
        check_target(plot)
    recording = load_recording(file, reading)
    totals = _counters(recording.series, ["*"] if settings.get("counter") else counters)
    if totals:
        tell(f"Note: {len(totals):,} of them are watched as counters; --counters chooses.")
    try:
        found = sw.find_incidents(
            recording.series,
            recording.times,
            counters=totals,
            min_severity=min_severity,
            harm=dict(each.rpartition("=")[::2] for each in harm or ()),
            **with_timezone(settings, reading.get("timezone")),
        )
    except sw.InputError as error:
        raise CommandError(f"--{error.field.replace('_', '-')} {error.reason}") from None
    for incident in found:
        typer.echo(json.dumps(incident.to_dict()) if as_json else _paragraph(incident))
    if not (found or as_json):
        typer.echo("No incidents found.")
    if plot:
        draw_incidents(found, plot, title=Path(file_label(file)).name)


def _counters(series: Mapping[str, Any], patterns: list[str] | None) -> list[str]:
    """Those that match a pattern. By default, those named as counters that also seldom fall."""
    from shiftwatch._interface.workloads import counters_among

    if patterns is None:
        return counters_among(series)
    return [
        name
        for name in series
        if any(each == name or fnmatchcase(name.partition("{")[0], each) for each in patterns)
    ]


def _paragraph(incident: "sw.Incident") -> str:
    end = "still open"
    if incident.end_time and incident.resolution:
        end = f"{_ENDS[incident.resolution]} {incident.end_time:%Y-%m-%d %H:%M:%S}"
    rest = len(incident.series) - _SERIES_SHOWN
    names = ", ".join(incident.series[:_SERIES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
    return (
        f"{typer.style(printable(' '.join(incident.summary.split())), bold=True)}\n"
        f"  opened {incident.opened_time:%Y-%m-%d %H:%M:%S}, {end}; "
        f"severity {incident.severity:.1f}\n  {printable(' '.join(names.split()))}"
    )
