"""A series around an episode, reduced to the path that an SVG draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shiftwatch._interface.compiled import Floats
from shiftwatch._interface.incidents import Episode, Evidence, Points, Reader, rates_of
from shiftwatch._interface.plots import LARGEST

CHARTS_PER_INCIDENT = 3
# The size of the view box. Each column keeps its lowest and its highest point, in their order.
WIDTH, HEIGHT = 300, 100
# A chart shows so many intervals before and after an episode, or else this share of its length.
_POINTS_BEFORE, _POINTS_AFTER, _MARGIN_SHARE = 60, 20, 0.5
# A pause of more than this many intervals is a gap. A signal's points come at an uneven pace.
_GAP_POINTS = 2.5


@dataclass(frozen=True, slots=True)
class Chart:
    """It reaches from `first` to `last` in Unix seconds, and from `low` to `high`."""

    path: str
    first: float
    last: float
    low: float
    high: float

    def x(self, time: float) -> float:
        """Where a time is in the view box, or the nearer edge."""
        share = (time - self.first) / (self.last - self.first)
        return round(WIDTH * min(max(share, 0), 1), 1)


def charts_of(
    changes: Sequence[Evidence], read: Reader, episode: Episode, end: float
) -> list[Chart]:
    """Of some of an episode's series, over one stretch of time. `end` is that of the replay."""
    start = min(episode.start, *(each.start for each in changes))
    stop = min(episode.end or end, max(read(each).times[-1] for each in changes))
    stop = max(stop, *(each.detected for each in changes))
    interval, margin = max(each.interval for each in changes), _MARGIN_SHARE * (stop - start)
    first = start - max(_POINTS_BEFORE * interval, margin)
    last = min(stop + max(_POINTS_AFTER * interval, margin), end)
    return [_chart(each, read(each), first, last) for each in changes]


def _chart(change: Evidence, points: Points, first: float, last: float) -> Chart:
    """A counter is drawn as its rate."""
    inside = slice(points.times.searchsorted(first), points.times.searchsorted(last, "right"))
    times, values = points.times[inside], points.values[inside].clip(-LARGEST, LARGEST)
    usual_step = np.median(np.diff(times)) if len(times) > 1 else 0
    gap = _GAP_POINTS * max(change.interval, float(usual_step))
    if change.is_counter:
        times, values = rates_of(Points(times, values), gap)
    if not len(times):
        return Chart("", first, last, 0, 0)
    low, high, column = float(values.min()), float(values.max()), (last - first) / WIDTH
    heights = (values - low) / (high - low) if high > low else np.zeros(len(values))
    xs, ys = np.rint((times - first) / column), np.rint(HEIGHT * (1 - heights))
    breaks = np.flatnonzero(np.diff(times) > max(gap, column)) + 1
    path = "".join(map(_line, np.split(xs, breaks), np.split(ys, breaks)))
    return Chart(path, first, last, low, high)


def _line(xs: Floats, ys: Floats) -> str:
    """Its first step has no length, so that a lone point shows as a dot."""
    starts = np.flatnonzero(np.diff(xs, prepend=-1))
    columns = zip(starts, np.split(ys, starts[1:]), strict=True)
    kept = np.unique([(at + own.argmin(), at + own.argmax()) for at, own in columns])
    steps = zip(*(np.diff(each[kept]).astype(int) for each in (xs, ys)), strict=True)
    return f"M{xs[kept[0]]:.0f} {ys[kept[0]]:.0f}l0 0" + "".join(f" {x} {y}" for x, y in steps)
