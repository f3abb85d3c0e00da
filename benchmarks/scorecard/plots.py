"""Draw each recording with its labels and its pages, to see what a score stands for."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.scorecard.recordings import Recording
from benchmarks.scorecard.scores import Page, match


def plot(recording: Recording, pages: list[Page]) -> Figure:
    """Caught faults are green, missed ones orange, and other pages red marks on their origin."""
    names, rows = list(recording.series), recording.times.searchsorted
    figure = Figure((18, min(2 + len(names) / 4, 14)), layout="constrained")
    axes, width = figure.subplots(), len(recording.times) / 1_000
    for place, values in enumerate(recording.series.values()):
        low, high = np.nanmin(values), np.nanmax(values)
        axes.plot(0.9 * (values - low) / ((high - low) or 1) - place, color="0.2", linewidth=0.5)
    found = match(recording, pages, recording.labels)
    caught = [label for label, _ in found.caught]
    for labels, colour in ((caught, "tab:green"), (found.missed, "tab:orange")):
        for label in labels:
            span = rows(label.start) - width, rows(label.end) + width
            axes.axvspan(*span, color=colour, alpha=0.35, linewidth=0)
    for page in found.others:
        axes.plot(rows(page.time), 1 - names.index(page.series[0]), "v", color="tab:red")
    axes.set(title=recording.name, yticks=[], xlabel="row")
    axes.set_xlim(rows(recording.first_scored), len(recording.times))
    return figure
