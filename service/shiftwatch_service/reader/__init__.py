"""Reads a series from a file as people save them, for the command line and the dashboard.

A file goes through four steps, none of which holds it in memory:

1. `text` finds the encoding.
2. `delimited` or `json_table` turns the text into a `Table` of text cells.
3. `survey` and `date_order` read on until the kind and notation of each column are settled, and
   `columns` picks the time and the values.
4. `series` parses every cell strictly into a temporary file, which is then read oldest first.

So every refusal comes before the first point is used. What is skipped or assumed goes in `notes`.
"""

from shiftwatch_service.reader.options import Options, ReadError, TooLargeError
from shiftwatch_service.reader.recording import Recording, read_recording
from shiftwatch_service.reader.series import Block, Series, read_series

__all__ = [
    "Block",
    "Options",
    "ReadError",
    "Recording",
    "Series",
    "TooLargeError",
    "read_recording",
    "read_series",
]
