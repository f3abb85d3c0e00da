"""The scan's threshold for n independent points, from the table that `tables.scan` simulates."""

import json
from functools import cache, lru_cache
from importlib import resources

import numpy as np

from shiftwatch._stream.arrays import Floats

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
    # Interpolate between the table's sizes, and then between its levels.
    found = np.interp(logs, sizes, rows[:, 0]) + _TAIL_SLOPE * (wanted - surprises[-1]).clip(0)
    for low, high, rise in zip(surprises, surprises[1:], np.diff(rows).T, strict=False):
        found += np.interp(logs, sizes, rise) * ((wanted - low) / (high - low)).clip(0, 1)
    return np.asarray(found)


def _surprise(alpha: Floats) -> Floats:
    """Minus the log of the expected number of stretches over the threshold."""
    return np.asarray(-np.log(-np.log1p(-alpha)))


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    table = json.loads(resources.files(__package__).joinpath("null.json").read_text("utf-8"))
    surprises = _surprise(np.array(table["levels"]))
    return np.log(table["sizes"]), surprises, np.array(table["thresholds"])
