"""The parts of the library's figures, for a command that draws a file too long for memory."""

from shiftwatch._results.incidents import count_panels, draw_incidents
from shiftwatch._results.plots import (
    LARGEST,
    MAX_PANELS,
    bucket_size,
    draw_changes,
    leading_channels,
    outline,
    stacked_panels,
)

__all__ = [
    # The figure.
    "stacked_panels",
    "MAX_PANELS",
    "LARGEST",
    # Reduce a series to what a figure can show.
    "bucket_size",
    "outline",
    "leading_channels",
    # Fill the panels.
    "draw_changes",
    "count_panels",
    "draw_incidents",
]
