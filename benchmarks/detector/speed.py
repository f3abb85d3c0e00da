"""`Detector.update` on one core, beside river's ADWIN on the same values."""

import time

import numpy as np
from river import drift

import shiftwatch as sw
from benchmarks.detector.streams import Series, quiet
from benchmarks.report import Report

BATCH = 1_000
POINTS = 1_000_000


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

    def ratio(values: Series, least: float = 0, most: float = np.inf) -> str:
        median = np.median(values)
        text = f"{median:.2f} ({values.min():.2f} to {values.max():.2f})"
        return report.judge(text, least <= median <= most)

    rows = [
        ["Million points a second", ratio(1e-6 / ours), ""],
        ["The same for ADWIN", ratio(1e-6 / adwin), ""],
        ["Speed over ADWIN's", ratio(adwin / ours, least=1), "≥ 1"],
        ["Cost of 8 dimensions over 1", ratio(wide / ours, most=20), "≤ 20"],
        ["Time for ten times the points", ratio(10 * long / ours, most=11), "≤ 11"],
        ["Cost of AR(1) 0.9 over independent noise", ratio(dependent / ours), ""],
    ]
    report.table(f"Speed in batches of {BATCH:,}", ["", "median (range)", "target"], rows)


def _ours(values: Series) -> float:
    """CPU seconds a point."""
    detector, start = sw.Detector(values.shape[1]), time.thread_time()
    for first in range(0, len(values), BATCH):
        detector.update(values[first : first + BATCH])
    return (time.thread_time() - start) / len(values)


def _adwin(values: Series) -> float:
    numbers, update = values[:, 0].tolist(), drift.ADWIN().update
    start = time.thread_time()
    for number in numbers:
        update(number)
    return (time.thread_time() - start) / len(numbers)
