"""Draws a series with its changes, for `detect --plot`."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import shiftwatch as sw
from shiftwatch_service.cli.failure import CommandError, tell
from shiftwatch_service.reader import Series
from shiftwatch_service.reader.options import count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf")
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


def check_target(path: Path) -> None:
    """Fail before the work is done rather than after."""
    if find_spec("matplotlib") is None:
        raise CommandError("--plot needs Matplotlib: pip install matplotlib")
    if path.suffix.lower() not in _FORMATS:
        raise CommandError(f"--plot takes a file name that ends in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise CommandError(f"--plot: there is no folder {path.parent}")


@contextmanager
def stacked_panels(path: Path, number: int, *, title: str, margin: float) -> Iterator[list["Axes"]]:
    """Yield panels on one x axis, and then save them. `margin` is the inches that they leave."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    style = {"text.parse_math": False, "date.converter": "concise", "font.size": 9}
    with rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(12, margin + 1.4 * number), dpi=130, layout="constrained")
        panels = list(figure.subplots(number, sharex=True, squeeze=False)[:, 0])
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
            panel.margins(x=0)
        yield panels
        figure.suptitle(title)
        try:
            figure.savefig(path)
        except OSError as error:
            raise CommandError(f"cannot write {path}: {error.strerror}") from None


def draw(series: Series, changes: Sequence[sw.ChangePoint], path: Path, *, title: str) -> None:
    shown = _channels_to_show(series, changes)
    x, values = _outline(series, shown)
    title = f"{title}: {count(len(changes), 'change')}"
    with stacked_panels(path, len(shown), title=title, margin=2.8) as panels:
        for panel, channel, line in zip(panels, shown, values.T, strict=True):
            panel.plot(x, line, color=_LINE, linewidth=0.7)
            name = series.channels[channel]
            clipped = _clip_spikes(panel, line, name, changes)
            panel.set_title(name + (" (spikes clipped)" if clipped else ""), loc="left", fontsize=9)
            _mark(panel, name, changes, x)
        if len(changes) <= _FEW_CHANGES:
            _label(panels[0], changes)
        panels[-1].set_xlabel("time (UTC)" if series.time_column else "index")


def _channels_to_show(series: Series, changes: Sequence[sw.ChangePoint]) -> list[int]:
    shares = dict.fromkeys(series.channels, 0.0)
    for channel in (channel for change in changes for channel in change.channels):
        shares[channel.name] += channel.share
    if len(shares) > MAX_PANELS:
        tell(f"Note: The plot shows the {MAX_PANELS} channels that changed most.")
    leading = sorted(shares, key=shares.__getitem__, reverse=True)[:MAX_PANELS]
    return sorted(map(series.channels.index, leading))


def _outline(series: Series, channels: list[int]) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """The points, or for a long series the lowest and highest of each bucket."""
    size = -(-len(series) // _BUCKETS)
    positions, outline = [], []
    for block in series.blocks(size if size > 1 else None):
        values = block.values[:, channels].clip(-LARGEST, LARGEST)
        x = np.arange(len(values)) + block.start if block.times is None else block.times
        if size > 1:
            x, values = x[[0, -1]], np.stack([np.fmin.reduce(values), np.fmax.reduce(values)])
        positions.append(x)
        outline.append(values)
    return np.concatenate(positions), np.concatenate(outline)


def _clip_spikes(
    panel: "Axes", line: NDArray[np.float64], name: str, changes: Sequence[sw.ChangePoint]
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


def _position(change: sw.ChangePoint, *, detected: bool = False) -> Any:
    time = change.detected_time if detected else change.time
    if time is None:
        return change.detected_index if detected else change.index
    return np.datetime64(time.replace(tzinfo=None), "ns")


def _mark(panel: "Axes", name: str, changes: Sequence[sw.ChangePoint], x: NDArray[Any]) -> None:
    """Shade from where each change began to where it was detected, and draw its two levels."""
    edges = [x[0], *map(_position, changes), x[-1]]
    reach = (x[-1] - x[0]) / 25
    for change, left, at, right in zip(changes, edges, edges[1:], edges[2:], strict=False):
        panel.axvline(at, color=_CHANGE, linewidth=1, zorder=1)
        panel.axvspan(at, _position(change, detected=True), color=_CHANGE, alpha=0.15, linewidth=0)
        channel = next(channel for channel in change.channels if channel.name == name)
        if len(changes) > _FEW_CHANGES or channel.share < _LEAST_SHARE * change.channels[0].share:
            continue
        # A counter's levels are rates, which do not belong on the axis of its values.
        low, high = panel.get_ylim()
        if low <= channel.before.median <= high and low <= channel.after.median <= high:
            span = [max(left, at - reach), at, at, min(right, at + reach)]
            levels = [channel.before.median] * 2 + [channel.after.median] * 2
            panel.plot(span, levels, color=_LEVEL, linewidth=1.2)


def _label(panel: "Axes", changes: Sequence[sw.ChangePoint]) -> None:
    for number, change in enumerate(changes):
        panel.annotate(
            f"{change.kind} {change.direction}",
            (_position(change), 1),
            xycoords=("data", "axes fraction"),
            xytext=(3, -9 - 10 * (number % 3)),
            textcoords="offset points",
            color=_CHANGE,
            fontsize=8,
        )
