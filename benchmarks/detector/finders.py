"""A detector as the benchmarks see it: a series in, and (index, detected index) pairs out."""

from collections.abc import Callable

import shiftwatch as sw
from benchmarks.detector.streams import Series

Events = list[tuple[int, int]]
Finder = Callable[[Series], Events]


def shiftwatch(values: Series, **settings: float) -> Events:
    return [(change.index, change.detected_index) for change in sw.detect(values, **settings)]
