"""The `adaptive` method: compiled code screens and examines, and Python puts changes into words."""

import numpy as np

from shiftwatch._stream.adaptive.explanation import explain
from shiftwatch._stream.adaptive.thresholds import threshold
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.examination.inspection import ROW, watch_each
from shiftwatch._stream.kernel.state import WARM_UP
from shiftwatch._stream.memory import Location, StateReader
from shiftwatch._stream.method import Method
from shiftwatch._stream.settings import Settings


class Adaptive(Method):
    """Watches a stream with sliding Wasserstein tests on the normal scores of its residuals."""

    warm_up = WARM_UP

    def __init__(self, settings: Settings, evidence: float | None = None) -> None:
        """`evidence` replaces the table's threshold, for the simulation that makes that table."""
        super().__init__(
            settings, threshold(settings.arl, settings.dim) if evidence is None else evidence
        )

    def advance(
        self, location: Location, points: Floats, times: Integers, row: int, examine: bool = True
    ) -> int:
        jobs = np.array([(*location, row, len(points))])
        watch_each(jobs, points, times, examine)
        return int(jobs.item(ROW))

    def inspect(self, location: Location, read_state: StateReader, due: int) -> ChangePoint | None:
        return explain(location, read_state, due, self.settings) if due >= 0 else None
