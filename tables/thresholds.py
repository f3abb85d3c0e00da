"""Find the adaptive detector's thresholds, by running all of it on quiet streams."""

import json
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from rich.progress import track
from scipy.signal import lfilter

import shiftwatch as sw
from shiftwatch._stream.adaptive.method import Adaptive

Noise = NDArray[np.float64]

FOLDER = Path(__file__).parents[1] / "core" / "shiftwatch" / "_stream" / "adaptive"
# Each dimension is simulated at an `arl` that costs about the same to measure.
REFERENCE_ARLS = {1: 100_000, 2: 15_000, 8: 4_000, 24: 2_000, 64: 2_000}
TAIL_ARL = 1_000_000
# The noisiest stream is allowed this share of the budget. The rest is a margin for sampling error,
# and for streams unlike these. Several channels get a wider one: each can be unlike in its own way.
BUDGET_SHARE = 0.5
MULTIVARIATE_SHARE = 0.3
EXPECTED_ALARMS = 40  # in each run
ROUNDS = 3
# Ranks make the distribution matter little. Skew and weak dependence matter most.
STREAMS: dict[str, Callable[[Noise], Noise]] = {
    "Gaussian": lambda noise: noise,
    "log-normal": np.exp,
    "AR(1) 0.5": lambda noise: lfilter([1], [1, -0.5], noise, axis=0),
}
METHOD = (
    f"The threshold at which the noisiest of {', '.join(STREAMS)} raises {BUDGET_SHARE} false "
    f"alarms per arl points, or {MULTIVARIATE_SHARE} in several dimensions. Each of {ROUNDS} "
    "rounds moves it by the log of the measured rate over that target, with a falling gain. "
    "The tail slope joins one dimension's thresholds at "
    f"arl = {REFERENCE_ARLS[1]:,} and {TAIL_ARL:,}."
)
_BATCH = 250_000  # values


def make(seed: int, folder: Path) -> None:
    """Write thresholds.json."""
    cases = [*REFERENCE_ARLS.items(), (1, TAIL_ARL)]
    *rows, tail = (_calibrate(dim, arl, seed) for dim, arl in track(cases, "Detector thresholds"))
    slope = (tail["threshold"] - rows[0]["threshold"]) / math.log(TAIL_ARL / rows[0]["arl"])
    table = {
        "method": METHOD,
        "seed": seed,
        "draws": sum(row["draws"] for row in [*rows, tail]),
        "tail_slope": round(max(slope, 1.0), 2),
        "dimensions": rows,
    }
    (folder / "thresholds.json").write_text(json.dumps(table, indent=2) + "\n")


def false_alarms(
    stream: str, dim: int, arl: int, threshold: float, points: int, rng: np.random.Generator
) -> int:
    """Count all events on a quiet stream, routine too, with `threshold` in place of the table's."""
    detector = sw.Detector(dim, arl=arl, report_routine=True)
    detector._method = Adaptive(detector.settings, threshold)
    detector._method.configure(detector._block)
    lengths = np.diff([*range(0, points, _BATCH // dim), points])
    return sum(
        len(detector.update(STREAMS[stream](rng.standard_normal((length, dim)))))
        for length in lengths
    )


def _calibrate(dim: int, arl: int, seed: int) -> dict[str, float]:
    """Robbins and Monro's iteration, on a rate that falls as exp(−threshold)."""
    rng = np.random.default_rng([seed, dim, arl])
    interval = arl / (BUDGET_SHARE if dim == 1 else MULTIVARIATE_SHARE)
    points, threshold = round(EXPECTED_ALARMS * interval), math.log(interval * dim)
    for done in range(ROUNDS):
        worst = max(false_alarms(name, dim, arl, threshold, points, rng) for name in STREAMS)
        threshold += math.log((worst + 1) / EXPECTED_ALARMS) / max(done, 1)
    draws = ROUNDS * len(STREAMS) * points
    return {"dim": dim, "arl": arl, "threshold": round(threshold, 2), "draws": draws}
