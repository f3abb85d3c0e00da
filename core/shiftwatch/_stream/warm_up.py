"""Compiling the kernel before it is needed."""

import numpy as np

from shiftwatch._stream.contrast import contrast
from shiftwatch._stream.detector import ExcursionDetector, detect


def warm_up() -> None:
    """Compile the kernel, or load it from numba's cache, so that no later call waits for it."""
    noise = np.random.default_rng(0).normal(size=200)
    series = np.concatenate([noise[:100], 20 + noise[100:]])
    ExcursionDetector().update(series)
    detect(series, report_routine=True)
    detect(series, method="gpw")
    contrast(noise, series)
