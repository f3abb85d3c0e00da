"""Scores on public recordings. Each peer gets its best setting for each set."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.detector import datasets, finders, peers
from benchmarks.detector.datasets import MARGINS, Recording
from benchmarks.report import Report

TARGETS = {"ripe_rtt": 0.69, "skab": 0.57}
# The labels mark routine changes too.
_every_change = partial(finders.shiftwatch, report_routine=True)


def run(report: Report, folder: Path) -> None:
    sets = {name: datasets.load(folder, name) for name in MARGINS}
    row = ["shiftwatch"]
    for name, recordings in sets.items():
        scores = _scores(recordings, _every_change, MARGINS[name])
        row += [report.judge(_text(scores), scores[0] >= TARGETS[name]), "report_routine"]
    report.table("Pooled F1 (precision, recall)", _header(), [row])
    report.save(_plot(sets["ripe_rtt"][0], sets["skab"][-1]), "real-events.png")


def of_peers(report: Report, folder: Path) -> None:
    sets = {name: datasets.load(folder, name) for name in MARGINS}
    rows = []
    for peer_name, peer in report.progress(list((peers.ONLINE | peers.OFFLINE).items()), "Peers"):
        rows.append([peer_name])
        for name, recordings in sets.items():
            scores, knob = max(
                (_scores(recordings, partial(peer.find, knob), MARGINS[name]), knob)
                for knob in peer.choices
            )
            rows[-1] += [_text(scores), f"{knob:g}"]
    report.table("The peers' pooled F1 (precision, recall)", _header(), rows)


def _header() -> list[str]:
    return ["", *(cell for name in MARGINS for cell in (name, "setting"))]


def _scores(recordings: list[Recording], find: finders.Finder, margin: int) -> tuple[float, ...]:
    found = [[index for index, _ in find(each.values)] for each in recordings]
    return datasets.pooled_scores(recordings, found, margin)


def _text(scores: tuple[float, ...]) -> str:
    return "{:.2f} ({:.2f}, {:.2f})".format(*scores)


def _plot(trace: Recording, rig: Recording) -> Figure:
    figure = Figure((10, 5), layout="constrained")
    panels = (
        (trace, 0, f"ripe_rtt {trace.name}: round-trip time, ms"),
        (rig, -1, f"skab {rig.name}: flow rate, one of 8 sensors"),
    )
    for axes, (recording, channel, title) in zip(figure.subplots(2), panels, strict=True):
        values = recording.values[:, channel]
        axes.plot(values, color="0.35", linewidth=0.5)
        low, high = values.min(), np.quantile(values, 0.995)
        axes.set(ylim=(low - 0.1 * (high - low), high + 0.3 * (high - low)), title=title)
        events = [index for index, _ in _every_change(recording.values)]
        place = {"transform": axes.get_xaxis_transform()}
        axes.vlines(events, 0, 1, color="tab:red", linewidth=0.8, label="event", **place)
        marks = [0.95] * len(recording.labels)
        axes.plot(recording.labels, marks, "v", color="tab:blue", label="label", **place)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
