"""The scan's threshold for n independent points, from the table that `tables.scan` simulates."""

import json
import math
from functools import cache, lru_cache
from importlib import resources

import numpy as np

from shiftwatch._stream.arrays import Floats

# In its far tail the statistic is a χ², whose log density has slope −1/2.
_TAIL_SLOPE = 2.0


@lru_cache(maxsize=1024)
def threshold(n: int, alpha: float) -> float:
    """The statistic that the strongest stretch of n points exceeds with chance `alpha`."""
    sizes, surprises, rows = _table()
    surprise = _surprise(alpha)
    # Each scale of lengths adds about the same chance, and their number grows as log n.
    surprise += max(math.log(math.log(n) / float(sizes[-1])), 0.0)
    at_size = [np.interp(math.log(n), sizes, column) for column in rows.T]
    beyond = max(surprise - float(surprises[-1]), 0.0)
    return float(np.interp(surprise, surprises, at_size)) + _TAIL_SLOPE * beyond


def _surprise(alpha: float) -> float:
    """Minus the log of the expected number of stretches over the threshold."""
    return -math.log(-math.log1p(-alpha))


@cache
def _table() -> tuple[Floats, Floats, Floats]:
    table = json.loads(resources.files(__package__).joinpath("null.json").read_text("utf-8"))
    surprises = np.array([_surprise(alpha) for alpha in table["levels"]])
    return np.log(table["sizes"]), surprises, np.array(table["thresholds"])
