"""`shiftwatch detect`: the changes in a file."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from shiftwatch_service.cli.failure import CommandError, tell
from shiftwatch_service.cli.options import (
    BY,
    DETECTOR,
    READER,
    REPEATS,
    AsJson,
    Given,
    SeriesFile,
    with_groups,
)
from shiftwatch_service.cli.report import print_events

if TYPE_CHECKING:
    import shiftwatch as sw
    from shiftwatch_service.cli.findings import Findings
    from shiftwatch_service.reader import Series

# 1 is for a file that cannot be used, and 2 for a malformed command.
_CHANGED_STATUS = 3
_NAMES_SHOWN = 5


class FailOn(StrEnum):
    UP = "up"
    DOWN = "down"
    ANY = "any"


@with_groups(settings=DETECTOR, reading=BY | REPEATS | READER)
def detect(
    file: SeriesFile,
    *,
    offline: Annotated[
        bool, Option("--offline", help="Search a finished series whole, from 8 points up.")
    ] = False,
    each: Annotated[bool, Option("--each", help="Watch each column by itself.")] = False,
    fail_on: Annotated[
        FailOn | None, Option(help=f"Exit with status {_CHANGED_STATUS} on such a change.")
    ] = None,
    last: Annotated[
        int | None, Option(min=1, metavar="N", help="Fail only on a change in the last N points.")
    ] = None,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="OUT.png", help="Also draw the series with its changes.")
    ] = None,
    settings: Given,
    reading: Given,
) -> None:
    """Find the changes in a file."""
    from shiftwatch_service.cli.files import file_label, open_series
    from shiftwatch_service.cli.findings import search, watch
    from shiftwatch_service.cli.plot import check_target, draw_changes

    if plot:
        check_target(plot)
    if "repeats" in reading and not offline:
        raise CommandError("--repeats applies only to --offline")
    with open_series(file, reading, "found") as series:
        parts = series.parts(each=each)
        found = (search if offline else watch)(parts, settings)
        _explain(series, found, offline=offline)
        if all(own.is_too_short for own in found) and (offline or fail_on or last):
            raise CommandError(_too_short(found, offline=offline))
        events = [
            ({"series": own.series.name} if own.series.name else {}) | change.to_dict()
            for own in found
            for change in own.changes
        ]
        print_events(events, as_json=as_json, if_none=_nothing_found(found))
        if plot:
            draw_changes(found, plot, title=Path(file_label(file)).name)
    if fail_on or last:
        _judge(found, fail_on or FailOn.ANY, last)


def _explain(series: "Series", found: Sequence["Findings"], *, offline: bool) -> None:
    """Say how the rows were taken, and what was left unwatched."""
    from shiftwatch_service.reader.columns import listing
    from shiftwatch_service.reader.options import quote

    if series.by:
        keys = listing([key.column for key in series.by])
        tell(f"Note: The file has {len(found):,} series, by {keys}. Each is watched by itself.")
    revision = series.revision
    shared = f"their {quote(revision.column.name)}" if revision else "a time"
    points = sum(len(own.starts or own.series) for own in found)
    if points < sum(len(own.series) for own in found):
        tell(f"Note: Rows that share {shared} are repeats. Their medians are {points:,} points.")
    elif revision and not offline and len(revision.values) < max(len(own.series) for own in found):
        tell(f"Note: If rows that share {shared} are repeats, --offline counts them as one.")
    if (short := [own for own in found if own.is_too_short]) and len(short) < len(found):
        names = ", ".join(quote(own.series.name) for own in short[:_NAMES_SHOWN])
        more = f" and {len(short) - _NAMES_SHOWN:,} more" if len(short) > _NAMES_SHOWN else ""
        tell(f"Note: Left out {names}{more}: {_too_short(short, offline=offline)}.")
    elif short and not offline:
        tell(f"Note: Nothing was watched: {_too_short(short, offline=offline)}.")


def _too_short(short: Sequence["Findings"], *, offline: bool) -> str:
    from shiftwatch._offline.segment import MIN_POINTS

    points = max(len(own.starts or own.series) for own in short)
    if offline:
        return f"too short, at {points:,} points, as --offline needs {MIN_POINTS} that have a value"
    needed = max(min(own.skipped - len(own.series) for own in short), 1)
    return f"too short: {needed:,} more points are needed, or {MIN_POINTS} in all with --offline"


def _nothing_found(found: Sequence["Findings"]) -> str:
    watched = [own for own in found if not own.is_too_short]
    if not watched:
        return "The series is too short to watch: try --offline."
    where = f" in {len(watched):,} of {len(found):,} series" if len(watched) < len(found) else ""
    if skipped := max(own.skipped for own in watched):
        return (
            f"No change{where} from point {skipped:,} on. The points before it warm the detector "
            "up; --offline searches them too."
        )
    return f"No changes found{where}."


def _judge(found: Sequence["Findings"], fail_on: FailOn, last: int | None) -> None:
    failing = [
        (own.series.name, change)
        for own in found
        for change in own.latest(last)
        if fail_on in (FailOn.ANY, _way_of_level(change))
    ]
    for name, change in failing:
        tell(f"Failed: {name + ': ' if name else ''}{change.summary}, at point {change.index:,}.")
    if failing:
        raise typer.Exit(_CHANGED_STATUS)


def _way_of_level(change: "sw.ChangePoint") -> str | None:
    """A trend that stops falling has the direction "up", though it left the level lower."""
    if change.kind == "trend":
        lead = change.channels[0]
        return "up" if lead.after.median > lead.before.median else "down"
    return change.direction if change.kind == "level" else None
