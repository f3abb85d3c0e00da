"""The evidence that keeps false alarms within `arl`, from a simulation of the whole procedure."""

import json
import math
from functools import cache
from importlib import resources

import numpy as np


def threshold(arl: float, dim: int) -> float:
    """Linear in log `arl` for each simulated dimension, and interpolated in log `dim` between."""
    rows = _table()
    thresholds = [row["intercept"] + row["slope"] * math.log(arl) for row in rows]
    return float(np.interp(math.log(dim), [math.log(row["dim"]) for row in rows], thresholds))


@cache
def _table() -> list[dict[str, float]]:
    text = resources.files(__package__).joinpath("thresholds.json").read_text("utf-8")
    rows: list[dict[str, float]] = json.loads(text)["dimensions"]
    return rows
