"""`shiftwatch detect`: the changes in a file."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
    with_timezone,
)
from shiftwatch_service.cli.report import print_events

if TYPE_CHECKING:
    import shiftwatch as sw
    from shiftwatch_service.analysis.findings import Findings

# 1 is for a file that cannot be used, and 2 for a malformed command.
_CHANGED_STATUS = 3
# Loading the compiled detector takes less than this, even on a busy machine.
_SLOW_SECONDS = 4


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
    from shiftwatch_service.analysis.findings import find_changes, load_detector
    from shiftwatch_service.analysis.remarks import notes_on, nothing_found, too_short
    from shiftwatch_service.cli.files import explained_settings, file_label, open_series
    from shiftwatch_service.cli.plot import check_target, draw_changes
    from shiftwatch_service.cli.progress import progress

    if plot:
        check_target(plot)
    with open_series(file, reading, "found") as series:
        parts = series.parts(each=each)
        if not offline:
            settings = with_timezone(settings, reading.get("timezone"))
            with _if_slow("Note: Compiling the detector. Later runs start at once."):
                load_detector()
        with explained_settings(), progress("Detecting", sum(map(len, parts))) as advance:
            found = find_changes(
                parts,
                settings,
                offline=offline,
                has_repeats_option="repeats" in reading,
                advance=advance,
            )
        for note in notes_on(series, found, offline=offline):
            tell(f"Note: {note}")
        if all(own.is_too_short for own in found) and (offline or fail_on or last):
            raise CommandError(too_short(found, offline=offline))
        events = [
            ({"series": own.series.name} if own.series.name else {}) | change.to_dict()
            for own in found
            for change in own.changes
        ]
        print_events(events, as_json=as_json, if_none=nothing_found(found, offline=offline))
        if plot:
            draw_changes(found, plot, title=Path(file_label(file)).name)
    if fail_on or last:
        _judge(found, fail_on or FailOn.ANY, last)


@contextmanager
def _if_slow(message: str) -> Iterator[None]:
    timer = threading.Timer(_SLOW_SECONDS, tell, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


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
