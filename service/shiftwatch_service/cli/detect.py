"""`shiftwatch detect`: the changes in a file."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from shiftwatch_service.cli.failure import tell
from shiftwatch_service.cli.options import DETECTOR, READER, AsJson, Given, SeriesFile, with_groups
from shiftwatch_service.cli.report import print_events

# Loading the compiled detector takes less than this, even on a busy machine.
_SLOW_SECONDS = 4


@with_groups(settings=DETECTOR, reading=READER)
def detect(
    file: SeriesFile,
    *,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, Option(metavar="OUT.png", help="Also draw the series with its changes.")
    ] = None,
    settings: Given,
    reading: Given,
) -> None:
    """Find the changes in a file."""
    import shiftwatch as sw
    from shiftwatch_service.cli.files import detector_settings, file_label, open_series
    from shiftwatch_service.cli.plot import check_target, draw
    from shiftwatch_service.cli.progress import progress

    if plot:
        check_target(plot)
    with open_series(file, reading) as series:
        checked = detector_settings(series, settings)
        with _if_slow("Note: Compiling the detector. Later runs start at once."):
            first = series.block(0, 1)
            sw.Detector(**checked).update(first.values, first.times)
        detector = sw.Detector(**checked)
        changes = []
        with progress("Detecting", len(series)) as advance:
            for block in series.blocks():
                changes += detector.update(block.values, block.times)
                advance(detector.count)
        if detector.status == "learning" and not changes:
            tell(f"Note: The series is too short: {detector.points_needed} more points are needed.")
        print_events([change.to_dict() for change in changes], as_json=as_json)
        if plot:
            draw(series, changes, plot, title=Path(file_label(file)).name)


@contextmanager
def _if_slow(message: str) -> Iterator[None]:
    timer = threading.Timer(_SLOW_SECONDS, tell, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
