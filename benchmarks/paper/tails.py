"""The tables at small levels and extreme sizes, against plain simulation of whole samples."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

import shiftwatch as sw
from benchmarks.report import Report
from shiftwatch._stats.distance import squared_distance
from shiftwatch._stats.gw import variance_correction
from shiftwatch._stats.normality import shapiro_coefficients
from shiftwatch._stats.pvalues import f_pvalue, fisher_statistic, t_pvalue

Samples = NDArray[np.float64]

# Sizes, α and runs. Most of the sizes lie between those of the tables.
CASES = (
    (5, 5, 1e-6, 100_000_000),
    (11, 13, 1e-5, 20_000_000),
    (45, 45, 1e-4, 4_000_000),
    (75, 20, 1e-4, 4_000_000),
    (333, 333, 1e-3, 400_000),
    (5, 3_000, 0.01, 100_000),
    (9_000, 9_001, 0.05, 10_000),
    (100_000, 100_000, 0.5, 2_000),
)
_CHUNK_VALUES = 400_000


def run(report: Report) -> None:
    rows = []
    for n, m, alpha, usual in report.progress(CASES, "Tails"):
        rng, runs = report.generator(f"tails {n} {m}"), report.runs(usual)
        thresholds, chunk = _thresholds(n, m, alpha), max(_CHUNK_VALUES // (n + m), 1)
        counts = np.zeros(len(thresholds))
        for start in range(0, runs, chunk):
            x, y = (np.sort(rng.standard_normal((min(chunk, runs - start), k))) for k in (n, m))
            counts += np.count_nonzero(_statistics(x, y) >= thresholds, axis=0)
        cells = [report.false_alarms(count / runs, alpha, runs, relative=True) for count in counts]
        error = ((1 - alpha) / (alpha * runs)) ** 0.5
        rows.append([f"{n:,} and {m:,}", f"{alpha:g}", f"{runs:,}", f"{error:.2f}", *cells])
    header = ["sizes", "α", "runs", "s.e.", "GW, σ known", "GW, σ estimated", "WFT", "normality"]
    report.table("False alarms over α (target: within 15% or 3 s.e. of 1)", header, rows)


def _thresholds(n: int, m: int, alpha: float) -> list[float]:
    x, y = np.arange(n), np.arange(m)
    estimated = sw.gw_test(x, y, alpha=alpha)
    return [
        sw.gw_test(x, y, 1.0, alpha).threshold,
        estimated.threshold / estimated.sigma**2,
        sw.wft_test(x, y, alpha).threshold,
        -sw.normality_test(x, alpha).shapiro_threshold,  # It rejects small values.
    ]


def _statistics(x: Samples, y: Samples) -> Samples:
    """Return the four statistics of each pair of sorted rows: too many to test one by one."""
    n, m = x.shape[1], y.shape[1]
    squares_x, squares_y = n * x.var(axis=1), m * y.var(axis=1)
    distance = squared_distance(x, y)
    ratio = distance / (squares_x / n * variance_correction(n))
    mu, tau = sw.lognormal_parameters(n, m)
    wft = fisher_statistic(
        ndtr((mu - np.log(ratio)) / tau),
        t_pvalue(n, m, x.mean(axis=1) - y.mean(axis=1), squares_x + squares_y),
        f_pvalue(n, m, squares_x, squares_y),
    )
    shapiro_w = (x @ shapiro_coefficients(n)) ** 2 / squares_x
    return np.column_stack([distance, ratio, wft, -shapiro_w])
