"""Reads a series from a file as people save them, for the command line and the dashboard.

A file goes through four steps, which `loading` takes in turn:

1. `formats` tells the format, whose module turns the file into a `Table` of text cells.
2. `survey` and `date_order` read on until the kind and notation of each column are settled, and
   `columns` picks the time and the values.
3. `parse` reads every cell strictly into a `Series`: a temporary file, then read oldest first.
4. `keys` finds the columns that tell several series apart, or mark repeats.

So every refusal comes before the first point is used. What is skipped or assumed goes in `notes`.
"""

from shiftwatch_service.reader.loading import Several, read_series
from shiftwatch_service.reader.options import Options, ReadError, TooLargeError
from shiftwatch_service.reader.recording import Recording, read_recording
from shiftwatch_service.reader.series import Block, Series

__all__ = [
    "Block",
    "Options",
    "ReadError",
    "Recording",
    "Series",
    "Several",
    "TooLargeError",
    "read_recording",
    "read_series",
]
