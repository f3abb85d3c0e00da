"""Reading a file that was dropped on the dashboard."""

import io
from typing import Any

import numpy as np

import shiftwatch as sw
from shiftwatch_service.config.settings import MIB
from shiftwatch_service.errors import Problem, too_large
from shiftwatch_service.reader import Options, ReadError, TooLargeError, read_series

# These hold one file's reading to a few seconds. The command line has no such limits.
MAX_FILE_BYTES = 8 * MIB
MAX_CELLS = 1_000_000
_USE_THE_COMMAND = "use `shiftwatch detect`, which takes a file of any size"


def read_file(body: bytes, options: Options, max_points: int) -> dict[str, Any]:
    if len(body) > MAX_FILE_BYTES:
        raise too_large("file", f"is over {MAX_FILE_BYTES // MIB} MiB: {_USE_THE_COMMAND}")
    try:
        with read_series(io.BytesIO(body), options, max_cells=MAX_CELLS) as series:
            if len(series) > max_points:
                reason = f"has over {max_points:,} points: {_USE_THE_COMMAND}"
                raise too_large("file", reason)
            block = series.block(0, len(series))
    except TooLargeError:
        raise too_large("file", f"has over {MAX_CELLS:,} cells: {_USE_THE_COMMAND}") from None
    except ReadError as error:
        raise Problem(422, "unreadable", str(error), option=error.option) from None
    times = None if block.times is None else np.datetime_as_string(block.times, "us", "UTC")
    return {
        "channels": series.channels,
        "columns": series.value_columns,
        "description": series.describe(),
        "notes": series.notes,
        "points_needed": max(sw.Detector().points_needed - len(series), 0),
        "timestamps": None if times is None else times.tolist(),
        "values": block.values,
    }
