"""Draws the origin of each incident, for `incidents --plot`."""

from collections.abc import Collection, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import shiftwatch as sw
from shiftwatch._wording.units import unit_code, unit_of
from shiftwatch_service.cli.failure import tell
from shiftwatch_service.cli.plot import LARGEST, MAX_PANELS, stacked_panels
from shiftwatch_service.reader import Recording
from shiftwatch_service.reader.options import count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE, _OWN, _OTHER = "#3b6fd4", "#d9480f", "#868e96"


def draw(
    recording: Recording,
    incidents: Sequence[sw.Incident],
    counters: Collection[str],
    path: Path,
    *,
    title: str,
) -> None:
    """A panel for each incident, on one time axis. With none, the first series."""
    if len(incidents) > MAX_PANELS:
        tell(f"Note: The plot shows the {MAX_PANELS} severest incidents.")
    shown = sorted(incidents, key=lambda each: -each.severity)[:MAX_PANELS]
    shown.sort(key=lambda each: each.opened_time)
    names = [each.series[0] for each in shown] or list(recording.series)[:MAX_PANELS]
    title = f"{title}: {count(len(incidents), 'incident')}"
    with stacked_panels(path, len(names), title=title, margin=1.2) as panels:
        for number, (panel, name) in enumerate(zip(panels, names, strict=True)):
            _draw_series(panel, recording, name, is_counter=name in counters)
            own = shown[number] if shown else None
            panel.set_title(own.summary if own else name, loc="left", fontsize=9)
            for incident in incidents:
                end = _moment(incident.end_time) if incident.end_time else recording.times[-1]
                colour, alpha = (_OWN, 0.18) if incident is own else (_OTHER, 0.1)
                span: tuple[Any, Any] = _moment(incident.start_time), end
                panel.axvspan(*span, color=colour, alpha=alpha, linewidth=0)
        panels[-1].set_xlabel("time (UTC)")


def _draw_series(panel: "Axes", recording: Recording, name: str, *, is_counter: bool) -> None:
    known = np.isfinite(recording.series[name])
    times, values = recording.times[known], recording.series[name][known].clip(-LARGEST, LARGEST)
    if is_counter:
        rates = np.diff(values) / (np.diff(times) / np.timedelta64(1, "s"))
        times, values = times[1:], np.where(rates < 0, np.nan, rates)
    panel.plot(times, values, color=_LINE, linewidth=0.7)
    unit = unit_of(unit_code(name.partition("{")[0], is_rate=is_counter))
    panel.yaxis.set_major_formatter(lambda value, _: unit.text(value, digits=6))


def _moment(time: datetime) -> np.datetime64:
    return np.datetime64(time.replace(tzinfo=None), "ns")
