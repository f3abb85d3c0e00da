"""Draws what was found in a file, for `--plot`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import shiftwatch as sw
from shiftwatch._interface import plots
from shiftwatch_service.analysis.findings import Findings
from shiftwatch_service.cli.failure import CommandError, tell
from shiftwatch_service.reader import Series
from shiftwatch_service.reader.options import count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = (".png", ".svg", ".pdf")


def check_target(path: Path) -> None:
    """Fail before the work is done rather than after."""
    if find_spec("matplotlib") is None:
        raise CommandError("--plot needs Matplotlib: pip install matplotlib")
    if path.suffix.lower() not in _FORMATS:
        raise CommandError(f"--plot takes a file name that ends in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise CommandError(f"--plot: there is no folder {path.parent}")


def draw_changes(found: Sequence[Findings], path: Path, *, title: str) -> None:
    """A panel for each channel of one series, or for each of several series."""
    title = f"{title}: {count(sum(len(each.changes) for each in found), 'change')}"
    is_one = len(found) == 1
    if (len(found[0].series.channels) if is_one else len(found)) > plots.MAX_PANELS:
        what = "channels" if is_one else "series"
        tell(f"Note: The plot shows the {plots.MAX_PANELS} {what} that changed most.")
    largest = sorted(found, key=lambda each: -max((c.effect for c in each.changes), default=0))
    shown = [
        (
            each,
            plots.leading_channels(
                each.series.channels, each.changes, plots.MAX_PANELS if is_one else 1
            ),
        )
        for each in largest[: plots.MAX_PANELS]
    ]
    with _saved(path, sum(len(channels) for _, channels in shown), title, margin=2.8) as panels:
        for each, channels in shown:
            own, panels = panels[: len(channels)], panels[len(channels) :]
            names = [each.series.channels[channel] for channel in channels]
            lines = _outline(each.series, channels)
            plots.draw_changes(own, *lines, names, each.changes, each.series.name)


def draw_incidents(incidents: sw.Incidents, path: Path, *, title: str) -> None:
    if len(incidents) > plots.MAX_PANELS:
        tell(f"Note: The plot shows the {plots.MAX_PANELS} severest incidents.")
    title = f"{title}: {count(len(incidents), 'incident')}"
    with _saved(path, plots.count_panels(incidents), title, margin=1.2) as panels:
        plots.draw_incidents(incidents, panels)


@contextmanager
def _saved(path: Path, panel_count: int, title: str, *, margin: float) -> Iterator[list["Axes"]]:
    with plots.stacked_panels(panel_count, margin=margin) as (figure, panels):
        yield panels
        figure.suptitle(title)
        try:
            figure.savefig(path, dpi=130)
        except OSError as error:
            raise CommandError(f"cannot write {path}: {error.strerror}") from None


def _outline(series: Series, channels: list[int]) -> tuple[NDArray[Any], NDArray[np.float64]]:
    size = plots.bucket_size(len(series))
    parts = []
    for block in series.blocks(size if size > 1 else None):
        x = np.arange(len(block.values)) + block.start if block.times is None else block.times
        parts.append(plots.outline(x, block.values[:, channels], size))
    x, values = map(np.concatenate, zip(*parts, strict=True))
    return x, values
