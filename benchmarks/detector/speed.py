"""`Detector.update` on one core, beside river's ADWIN on the same values."""

import time
from pathlib import Path

import numpy as np
from river import drift

import shiftwatch as sw
from benchmarks.detector import datasets, fleet
from benchmarks.detector.streams import Series, quiet
from benchmarks.report import Report

BATCH = 1_000
POINTS = 1_000_000
_POINTS_OF_EACH = 4_000


def run(report: Report) -> None:
    """Each round times every case on fresh values, so that a busy machine slows all alike."""
    rng = report.generator("speed")
    sw.warm_up()
    rounds = []
    for _ in report.progress(range(report.runs(9)), "Speed"):
        long = quiet("N(0, 1)", 10 * POINTS, rng)
        short, wide = long[:POINTS], quiet("N(0, 1)", POINTS // 2, rng, 8)
        dependent = quiet("AR(1) 0.9", POINTS, rng)
        rounds.append([_ours(short), _adwin(short), _ours(wide), _ours(long), _ours(dependent)])
    ours, adwin, wide, long, dependent = np.array(rounds).T

    rows = [
        ["Million points a second", _ratio(report, 1e-6 / ours), ""],
        ["The same for ADWIN", _ratio(report, 1e-6 / adwin), ""],
        ["Speed over ADWIN's", _ratio(report, adwin / ours, least=1), "≥ 1"],
        ["Cost of 8 dimensions over 1", _ratio(report, wide / ours, most=20), "≤ 20"],
        ["Time for ten times the points", _ratio(report, 10 * long / ours, most=11), "≤ 11"],
        ["Cost of AR(1) 0.9 over independent noise", _ratio(report, dependent / ours), ""],
    ]
    report.table(f"Speed in batches of {BATCH:,}", ["", "median (range)", "target"], rows)


def on_real_data(report: Report, folder: Path) -> None:
    """Each series gets a new detector. Those of `asd` have their timestamps."""
    sw.warm_up()
    sets = {
        "asd": [(each.values[:, np.newaxis], each.times) for each in fleet.columns(folder, "asd")],
        "ripe_rtt": [(each.values, None) for each in datasets.load(folder, "ripe_rtt")],
    }
    rows = []
    for name, series in sets.items():
        lengths = [len(values) for values, _ in series]
        rounds = [
            np.average([(_ours(*each), _adwin(each[0])) for each in series], 0, lengths)
            for _ in report.progress(range(report.runs(9)), "Speed")
        ]
        ours, adwin = np.array(rounds).T
        rows.append([name, _ratio(report, 1e-6 / ours), _ratio(report, adwin / ours, least=0.3)])
    header = ["", "million points a second", "over ADWIN's (target: at least 0.3)"]
    report.table(f"Speed on real series in batches of {BATCH:,}: median (range)", header, rows)


def point_by_point(report: Report, folder: Path) -> None:
    """A call for each point, and a call for a point of each series. ADWIN knows only the first."""
    sw.warm_up()
    table = np.array([each.values[:_POINTS_OF_EACH] for each in fleet.columns(folder, "asd")])
    rounds = [
        [_one_at_a_time(table), _together(table), np.mean([_adwin(np.c_[row]) for row in table])]
        for _ in report.progress(range(report.runs(9)), "Speed")
    ]
    single, together, adwin = np.array(rounds).T
    rows = [
        [name, _ratio(report, 1e-6 / seconds), _ratio(report, adwin / seconds)]
        for name, seconds in {"update": single, "update_each": together}.items()
    ]
    header = ["", "million points a second", "over ADWIN's"]
    report.table(f"Speed on {len(table)} series of asd, a point at a time", header, rows)


def _one_at_a_time(table: Series) -> float:
    start = time.thread_time()
    for row in table.tolist():
        update = sw.Detector().update
        for number in row:
            update(number)
    return (time.thread_time() - start) / table.size


def _together(table: Series) -> float:
    detectors, start = [sw.Detector() for _ in table], time.thread_time()
    for column in table.T.copy():
        sw.update_each(detectors, column)
    return (time.thread_time() - start) / table.size


def _ratio(report: Report, values: Series, least: float = 0, most: float = np.inf) -> str:
    median = np.median(values)
    text = f"{median:.2f} ({values.min():.2f} to {values.max():.2f})"
    return report.judge(text, least <= median <= most)


def _ours(values: Series, seconds: Series | None = None) -> float:
    """CPU seconds a point."""
    times = None if seconds is None else seconds.astype("datetime64[s]").astype("datetime64[ns]")
    detector, start = sw.Detector(values.shape[1]), time.thread_time()
    for first in range(0, len(values), BATCH):
        rows = slice(first, first + BATCH)
        detector.update(values[rows], None if times is None else times[rows])
    return (time.thread_time() - start) / len(values)


def _adwin(values: Series) -> float:
    numbers, update = values[:, 0].tolist(), drift.ADWIN().update
    start = time.thread_time()
    for number in numbers:
        update(number)
    return (time.thread_time() - start) / len(numbers)
