"""Finding the changes in a file that was dropped on the dashboard, as `shiftwatch detect` does."""

import io
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from shiftwatch._interface.offline import MIN_POINTS
from shiftwatch_service.analysis.computations import SLICE_POINTS, work_limit
from shiftwatch_service.analysis.findings import Findings, SettingError, find_changes
from shiftwatch_service.analysis.remarks import notes_on, nothing_found
from shiftwatch_service.config.settings import MIB
from shiftwatch_service.errors import Problem, too_large
from shiftwatch_service.reader import Options, ReadError, Series, TooLargeError, read_series

# These hold one file's reading to a few seconds. The command line has no such limits.
MAX_FILE_BYTES = 8 * MIB
MAX_CELLS = 1_000_000
_USE_THE_COMMAND = "use `shiftwatch detect`, which takes a file of any size"

_Setting = Literal["arl", "min_effect", "season", "counter", "report_routine"]


class FileRequest(BaseModel):
    """The options of `shiftwatch detect` that the page offers."""

    model_config = ConfigDict(extra="forbid")

    reading: Options = Options()
    settings: dict[_Setting, Any] = {}
    offline: bool = False
    each: bool = False


def detect_in_file(body: bytes, request: FileRequest, max_points: int) -> dict[str, Any]:
    if len(body) > MAX_FILE_BYTES:
        raise too_large("file", f"is over {MAX_FILE_BYTES // MIB} MiB: {_USE_THE_COMMAND}")
    file = io.BytesIO(body)
    try:
        with read_series(file, request.reading, max_cells=MAX_CELLS, several="found") as series:
            if len(series) > max_points:
                raise too_large("file", f"has over {max_points:,} points: {_USE_THE_COMMAND}")
            return _detect(series, request)
    except TooLargeError:
        raise too_large("file", f"has over {MAX_CELLS:,} cells: {_USE_THE_COMMAND}") from None
    except ReadError as error:
        raise Problem(422, "unreadable", str(error), option=error.option) from None
    except SettingError as error:
        raise Problem(422, "invalid", str(error)) from None


def _detect(series: Series, request: FileRequest) -> dict[str, Any]:
    offline = request.offline
    settings = {str(name): value for name, value in request.settings.items()}
    if request.reading.timezone and not offline:
        settings["timezone"] = request.reading.timezone
    found = find_changes(
        series.parts(each=request.each),
        settings,
        offline=offline,
        has_repeats_option=request.reading.repeats is not None,
        advance=work_limit("file", _USE_THE_COMMAND),
        block_points=SLICE_POINTS,
    )
    is_too_short = all(own.is_too_short for own in found)
    longest = max(len(own.series) for own in found)
    return {
        "columns": series.value_columns,
        "description": series.describe(),
        "notes": [*series.notes, *notes_on(series, found, offline=offline)],
        "needs_offline": is_too_short and not offline and longest >= MIN_POINTS,
        "series": [_view(own, offline=offline) for own in found],
    }


def _view(found: Findings, *, offline: bool) -> dict[str, Any]:
    block = found.series.block(0, len(found.series))
    times = None if block.times is None else np.datetime_as_string(block.times, "us", "UTC")
    return {
        "name": found.series.name,
        "channels": found.series.channels,
        "timestamps": None if times is None else times.tolist(),
        "values": block.values,
        "events": [change.to_dict() for change in found.changes],
        "if_none": nothing_found([found], offline=offline),
    }
