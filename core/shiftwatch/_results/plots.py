"""Draws series with their changes. Matplotlib is optional, and imported on first use."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from shiftwatch._stream.arrays import Floats
from shiftwatch._stream.events import ChangePoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More than the picture is wide, so that a long series looks the same as if drawn whole.
_BUCKETS = 4000
MAX_PANELS = 12
# With more changes than this, their labels and levels would hide the series.
_FEW_CHANGES = 12
# Spikes are the outer hundredths of the points, where the rest spans under a fifth of the axis.
_SPIKES, _FLATTENED = 0.01, 0.2
# Matplotlib cannot lay out an axis that spans more than the largest float.
LARGEST = 1e300
# Beside the leading channel's share, less than this is noise, and gets no levels drawn.
_LEAST_SHARE = 0.25
_LINE, _CHANGE, _LEVEL = "#3b6fd4", "#d9480f", "#1b1f27"


@contextmanager
def stacked_panels(
    number: int, *, margin: float, is_shown: bool = False
) -> Iterator[tuple["Figure", list["Axes"]]]:
    """Yield panels on one x axis. `margin` is the inches that they leave.

    A figure that `is_shown` belongs to pyplot, through which notebooks and windows show it.
    """
    if find_spec("matplotlib") is None:
        raise ImportError("plot() needs Matplotlib: pip install 'shiftwatch[plot]'")
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    make: Any = Figure
    if is_shown:
        from matplotlib.pyplot import figure as make
    style = {"text.parse_math": False, "date.converter": "concise", "font.size": 9}
    with rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = make(figsize=(12, margin + 1.4 * number), layout="constrained")
        panels = list(figure.subplots(number, sharex=True, squeeze=False)[:, 0])
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
            panel.margins(x=0)
        yield figure, panels


def leading_channels(
    names: Sequence[str], changes: Sequence[ChangePoint], most: int = MAX_PANELS
) -> list[int]:
    """The numbers of the channels that get a panel: those that changed most."""
    shares = dict.fromkeys(names, 0.0)
    for channel in (channel for change in changes for channel in change.channels):
        shares[channel.name] += channel.share
    leading = sorted(shares, key=shares.__getitem__, reverse=True)[:most]
    return sorted(map(names.index, leading))


def bucket_size(points: int) -> int:
    return max(-(-points // _BUCKETS), 1)


def outline(x: NDArray[Any], values: Floats, size: int) -> tuple[NDArray[Any], Floats]:
    """The points of shape (n, d), or the lowest and highest of each bucket of `size` of them."""
    values = np.where(np.isfinite(values), values.clip(-LARGEST, LARGEST), np.nan)
    if size == 1:
        return x, values
    starts = np.arange(0, len(x), size)
    ends = np.stack([starts, np.minimum(starts + size, len(x)) - 1], axis=1)
    extremes = np.stack(
        [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], axis=1
    )
    return x[ends.ravel()], extremes.reshape(-1, values.shape[1])


def draw_changes(
    panels: Sequence["Axes"],
    x: NDArray[Any],
    values: Floats,
    names: Sequence[str],
    changes: Sequence[ChangePoint],
    heading: str = "",
) -> None:
    """Draw each column of `values` on its panel. A `heading` replaces the channel's name."""
    for panel, name, line in zip(panels, names, values.T, strict=True):
        panel.plot(x, line, color=_LINE, linewidth=0.7)
        note = " (spikes clipped)" if _clip_spikes(panel, line, name, changes) else ""
        panel.set_title((heading or name) + note, loc="left", fontsize=9)
        if changes:
            _mark(panel, name, changes, x)
    if len(changes) <= _FEW_CHANGES:
        _label(panels[0], changes, x)
    if panels[-1] is panels[-1].figure.axes[-1]:
        panels[-1].set_xlabel("time (UTC)" if x.dtype.kind == "M" else "index")


def _clip_spikes(
    panel: "Axes", line: NDArray[np.float64], name: str, changes: Sequence[ChangePoint]
) -> bool:
    """Fit the axis to the rest of the points and to every new level, if spikes flatten them."""
    present = line[~np.isnan(line)]
    if not present.size:
        return False
    levels = [c.after.median for change in changes for c in change.channels if c.name == name]
    kept = np.clip([*np.quantile(present, [_SPIKES, 1 - _SPIKES]), *levels], *panel.get_ylim())
    span = np.ptp(kept)
    if not 0 < span < _FLATTENED * np.ptp(present):
        return False
    panel.set_ylim(kept.min() - span / 4, kept.max() + span / 4)
    return True


def _position(change: ChangePoint, x: NDArray[Any], *, detected: bool = False) -> Any:
    time = change.detected_time if detected else change.time
    if time is None or x.dtype.kind != "M":
        return change.detected_index if detected else change.index
    return np.datetime64(time.replace(tzinfo=None), "ns")


def _mark(panel: "Axes", name: str, changes: Sequence[ChangePoint], x: NDArray[Any]) -> None:
    """Shade from where each change began to where it was detected, and draw its two levels."""
    edges = [x[0], *(_position(change, x) for change in changes), x[-1]]
    reach = (x[-1] - x[0]) / 25
    for change, left, at, right in zip(changes, edges, edges[1:], edges[2:], strict=False):
        panel.axvline(at, color=_CHANGE, linewidth=1, zorder=1)
        panel.axvspan(
            at, _position(change, x, detected=True), color=_CHANGE, alpha=0.15, linewidth=0
        )
        channel = next(channel for channel in change.channels if channel.name == name)
        if len(changes) > _FEW_CHANGES or channel.share < _LEAST_SHARE * change.channels[0].share:
            continue
        # A counter's levels are rates, which do not belong on the axis of its values.
        low, high = panel.get_ylim()
        if low <= channel.before.median <= high and low <= channel.after.median <= high:
            span = [max(left, at - reach), at, at, min(right, at + reach)]
            levels = [channel.before.median] * 2 + [channel.after.median] * 2
            panel.plot(span, levels, color=_LEVEL, linewidth=1.2)


def _label(panel: "Axes", changes: Sequence[ChangePoint], x: NDArray[Any]) -> None:
    for number, change in enumerate(changes):
        panel.annotate(
            f"{change.kind} {change.direction}",
            (_position(change, x), 1),
            xycoords=("data", "axes fraction"),
            xytext=(3, -9 - 10 * (number % 3)),
            textcoords="offset points",
            color=_CHANGE,
            fontsize=8,
        )
