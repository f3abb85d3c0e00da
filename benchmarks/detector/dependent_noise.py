"""AR(1) noise, with the peers in their fair form: on the residuals of a fitted AR(1) model."""

from functools import partial

import numpy as np

from benchmarks.detector import finders, peers
from benchmarks.detector.finders import Events, Finder
from benchmarks.detector.streams import CHANGE, Series, quiet
from benchmarks.report import Report

LAWS = ("AR(1) 0.5", "AR(1) 0.9")
STEPS = (1, 2, 4)  # in standard deviations of the series
PATIENCE = 500  # points


def run(report: Report) -> None:
    rng, points, runs = report.generator("dependent"), report.runs(50_000), report.runs(100)
    online = peers.at_usual_settings()
    detectors = {"shiftwatch": finders.shiftwatch, "ADWIN, on the values": online["ADWIN"]}
    detectors |= {name: partial(_prewhitened, find) for name, find in online.items()}
    del detectors["KSWIN"]  # it takes a hundred times as long as the others
    is_after = (np.arange(CHANGE + PATIENCE) >= CHANGE)[:, np.newaxis]
    for law in LAWS:
        long = quiet(law, points, rng)
        short = [quiet(law, CHANGE + PATIENCE, rng) for _ in range(runs)]
        rows = []
        for name, find in report.progress(list(detectors.items()), law):
            found = (_found(find, [each + step * is_after for each in short]) for step in STEPS)
            rows.append([name, f"{len(find(long)) * 100_000 / points:,.0f}", *found])
        header = ["", "false alarms in 100,000", *(f"+{step}σ" for step in STEPS)]
        report.table(f"{law}: steps found, of {runs} (median delay)", header, rows)


def _prewhitened(find: Finder, values: Series) -> Events:
    """The model is fitted to the points before any change."""
    centred = values[:, 0] - values[:CHANGE].mean()
    past = centred[:CHANGE]
    coefficient = past[1:] @ past[:-1] / (past @ past)
    return find(np.append(0, centred[1:] - coefficient * centred[:-1]))


def _found(find: Finder, series: list[Series]) -> str:
    alarms = ([at - CHANGE for _, at in find(values) if at >= CHANGE] for values in series)
    delays = [each[0] for each in alarms if each]
    return f"{len(delays) / len(series):.0%}" + (f" ({np.median(delays):.0f})" if delays else "")
