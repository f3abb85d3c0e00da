"""The `adaptive` method: compiled code screens and examines, and Python puts changes into words."""

import numpy as np

from shiftwatch._stream.adaptive.explanation import explain
from shiftwatch._stream.adaptive.thresholds import threshold
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.examination.inspection import ROW, watch_each
from shiftwatch._stream.history import since
from shiftwatch._stream.kernel.state import CHANGES_KEPT, UNREPORTED, WARM_UP, State
from shiftwatch._stream.memory import Location
from shiftwatch._stream.method import Method
from shiftwatch._stream.report import change_point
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

    def inspect(self, state: State) -> ChangePoint | None:
        stream = state.stream[0]
        due, stream["due"] = int(stream["due"]), -1
        if due < 0:
            return None
        number, slot = divmod(due, CHANGES_KEPT)
        change = state.changes[number, slot]
        points = since(state, int(change["position"]) - int(change["reference"]))
        account = explain(state, number, change, points)
        change["due"] = UNREPORTED
        return change_point(account, points.last, self.settings)
