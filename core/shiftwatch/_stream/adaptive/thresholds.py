"""The evidence that keeps false alarms within `arl`, from a simulation of the whole procedure."""

import json
import math
from functools import cache, lru_cache
from importlib import resources
from typing import Any

import numpy as np


@lru_cache(maxsize=256)
def threshold(arl: float, dim: int) -> float:
    """Interpolate the simulated thresholds in log `dim`, and extend them in log `arl`."""
    rows = _table()["dimensions"]
    thresholds = [row["threshold"] + _rise(math.log(arl / row["arl"])) for row in rows]
    return float(np.interp(math.log(dim), [math.log(row["dim"]) for row in rows], thresholds))


def _rise(log_ratio: float) -> float:
    # Evidence is about minus a log probability, so its slope is 1, or else the fitted tail's.
    return log_ratio * (float(_table()["tail_slope"]) if log_ratio > 0 else 1.0)


@cache
def _table() -> dict[str, Any]:
    text = resources.files(__package__).joinpath("thresholds.json").read_text("utf-8")
    return dict(json.loads(text))
