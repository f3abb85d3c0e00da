"""The `adaptive` method: compiled code screens and examines, and Python puts changes into words."""

import numpy as np

from shiftwatch._stream.adaptive.explanation import explain
from shiftwatch._stream.adaptive.thresholds import threshold
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.examination.inspection import watch
from shiftwatch._stream.history import since
from shiftwatch._stream.kernel.compiler import without_dispatch
from shiftwatch._stream.kernel.state import CHANGES_KEPT, UNREPORTED, WARM_UP
from shiftwatch._stream.layout import new_state
from shiftwatch._stream.points import NO_TIMES
from shiftwatch._stream.report import change_point
from shiftwatch._stream.settings import Settings

_watch = without_dispatch(watch)
_NO_POINTS = np.empty((0, 1))


class Adaptive:
    """Watches a stream with sliding Wasserstein tests on the normal scores of its residuals."""

    def __init__(self, settings: Settings) -> None:
        self.warm_up = WARM_UP
        self.state = new_state(settings)
        self._stream = self.state.stream[0]
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self.state.config["threshold"] = threshold(settings.arl, settings.dim)

    def advance(self, points: Floats, times: Integers, row: int) -> int:
        return _watch(self.state, points, times, row, True)

    def take_in(self, points: Floats, times: Integers) -> None:
        _watch(self.state, points, times, 0, False)

    def inspect(self) -> ChangePoint | None:
        if self._stream["has_stopped"]:  # `update_each` only screens
            self.advance(_NO_POINTS, NO_TIMES, 0)
        due, self._stream["due"] = int(self._stream["due"]), -1
        if due < 0:
            return None
        number, slot = divmod(due, CHANGES_KEPT)
        change = self.state.changes[number, slot]
        points = since(self.state, int(change["position"]) - int(change["reference"]))
        account = explain(self.state, number, change, points)
        change["due"] = UNREPORTED
        return change_point(account, points.last, self._settings)
