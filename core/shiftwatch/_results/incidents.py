"""The list that `find_incidents` returns."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from shiftwatch._results.plots import LARGEST, MAX_PANELS, stacked_panels
from shiftwatch._results.table import Table
from shiftwatch._wording.units import unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from shiftwatch._incidents import Incident
    from shiftwatch._incidents.watched import Watched

_LINE, _OWN, _OTHER = "#3b6fd4", "#d9480f", "#868e96"


class Incidents(Table["Incident"]):
    """A list of `Incident`, which a notebook shows as a table."""

    _COLUMNS = (
        *("start_time", "opened_time", "end_time", "resolution"),
        *("severity", "series", "summary"),
    )
    _SHOWN_COLUMNS = ("opened_time", "end_time", "severity", "summary")
    _NOUN = "incident"
    _recording: Mapping[str, "Watched"] | None = None

    @classmethod
    def _of(cls, incidents: Iterable["Incident"], series: Mapping[str, "Watched"]) -> Self:
        found = cls(incidents)
        found._recording = series
        return found

    def plot(self) -> "Figure":
        """Draw each incident's first series, on one time axis. It needs Matplotlib."""
        if self._recording is None:
            raise ValueError(
                "a copy of the incidents does not hold their series: plot the original"
            )
        with stacked_panels(count_panels(self), margin=1.2, is_shown=True) as (figure, panels):
            draw_incidents(self, panels)
        return figure


def count_panels(incidents: Incidents) -> int:
    assert incidents._recording is not None
    return min(len(incidents) or len(incidents._recording), MAX_PANELS) or 1


def draw_incidents(incidents: Incidents, panels: Sequence["Axes"]) -> None:
    """A panel for each of the severest incidents. With none, the first series."""
    assert incidents._recording is not None
    series = incidents._recording
    shown = sorted(incidents, key=lambda each: -each.severity)[: len(panels)]
    shown.sort(key=lambda each: each.opened_time)
    last = np.datetime64(max(int(each.times.max(initial=0)) for each in series.values()), "ns")
    names = [each.series[0] for each in shown] or list(series)
    for number, (panel, name) in enumerate(zip(panels, names, strict=False)):
        _draw_series(panel, series[name])
        own = shown[number] if shown else None
        panel.set_title(own.summary if own else name, loc="left", fontsize=9)
        for incident in incidents:
            end = _moment(incident.end_time) if incident.end_time else last
            colour, alpha = (_OWN, 0.18) if incident is own else (_OTHER, 0.1)
            span: tuple[Any, Any] = _moment(incident.start_time), end
            panel.axvspan(*span, color=colour, alpha=alpha, linewidth=0)
    panels[-1].set_xlabel("time (UTC)")


def _draw_series(panel: "Axes", series: "Watched") -> None:
    for channel in series.values.T:
        known = np.isfinite(channel)
        times, values = series.times.view("M8[ns]")[known], channel[known].clip(-LARGEST, LARGEST)
        if series.is_counter:
            rates = np.diff(values) / (np.diff(times) / np.timedelta64(1, "s"))
            times, values = times[1:], np.where(rates < 0, np.nan, rates)
        panel.plot(times, values, color=_LINE, linewidth=0.7)
    unit = unit_of(series.shape.unit)
    panel.yaxis.set_major_formatter(lambda value, _: unit.text(value, digits=6))


def _moment(time: datetime) -> np.datetime64:
    return np.datetime64(time.replace(tzinfo=None), "ns")
