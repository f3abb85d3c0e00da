"""The list that `detect` and `segment` return."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from shiftwatch._results import plots
from shiftwatch._results.table import Table
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.kernel.state import NO_TIME

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Changes(Table[ChangePoint]):
    """A list of `ChangePoint`, which a notebook shows as a table."""

    _COLUMNS = (
        *("index", "label", "time", "detected_index", "kind", "direction"),
        *("channel", "before", "after", "effect", "score", "summary"),
    )
    _SHOWN_COLUMNS = ("index", "time", "kind", "direction", "effect", "summary")
    _NOUN = "change"
    _series: tuple[Floats, Integers, Sequence[str]] | None = None

    @classmethod
    def _of(
        cls, changes: Iterable[ChangePoint], points: Floats, times: Integers, names: Sequence[str]
    ) -> Self:
        found = cls(changes)
        found._series = points, times, names
        return found

    def _row(self, item: ChangePoint) -> dict[str, Any]:
        lead = item.channels[0]
        levels = {"before": lead.before.median, "after": lead.after.median}
        return super()._row(item) | levels | {"channel": lead.name, "summary": str(item.summary)}

    def plot(self) -> "Figure":
        """Draw the series with its changes, a panel for each channel. It needs Matplotlib."""
        if self._series is None:
            raise ValueError("a copy of the changes does not hold their series: plot the original")
        points, times, names = self._series
        is_dated = len(times) and (times != NO_TIME).all()
        x = times.view("datetime64[ns]") if is_dated else np.arange(len(points))
        shown = plots.leading_channels(names, self)
        with plots.stacked_panels(len(shown), margin=2.8, is_shown=True) as (figure, panels):
            lines = plots.outline(x, points[:, shown], plots.bucket_size(len(points)))
            plots.draw_changes(panels, *lines, [names[each] for each in shown], self)
        return figure
