"""The scan's threshold for n independent points, from the table that `tables.scan` simulates."""

import json
from functools import cache, lru_cache
from importlib import resources

import numpy as np

from shiftwatch._stream.arrays import Floats, Integers

# In its far tail the statistic is a χ², whose log density has slope −1/2.
_TAIL_SLOPE = 2.0


@lru_cache(maxsize=4)
def thresholds(n: int, alpha: float) -> Floats:
    """What the strongest stretch must exceed in a part of each length up to n.

    The parts share `alpha` by their lengths, so that all of them together have that level.
    """
    sizes, surprises, rows = _table()
    lengths = np.arange(n + 1).clip(1)
    logs = np.log(lengths)
    # Each scale of lengths adds about the same chance, and their number grows as log n.
    wanted = _surprise(alpha * lengths / n) + np.log(np.maximum(logs / sizes[-1], 1))
    # Interpolate between the table's sizes, and between its levels.
    (row, down), (column, across) = _cell(logs, sizes), _cell(wanted, surprises)
    low, high = (
        rows[row, each] * (1 - down) + rows[row + 1, each] * down for each in (column, column + 1)
    )
    return np.asarray(
        low + (high - low) * across + _TAIL_SLOPE * np.maximum(wanted - surprises[-1], 0)
    )


def _cell(values: Floats, grid: Floats) -> tuple[Integers, Floats]:
    """The interval of the grid that each value is in or nearest to, and how far along it."""
    places = np.interp(values, grid, np.arange(len(grid)))
    cells = np.minimum(places.astype(np.int64), len(grid) - 2)
    return cells, places - cells


def _surprise(alpha: Floats) -> Floats:
    """Minus the log of the expected number of stretches over the threshold."""
    return np.asarray(-np.log(-np.log1p(-alpha)))


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    table = json.loads(resources.files(__package__).joinpath("null.json").read_text("utf-8"))
    surprises = _surprise(np.array(table["levels"]))
    return np.log(table["sizes"]), surprises, np.array(table["thresholds"])
