"""The paper's 8-dimensional change-point experiment."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

import shiftwatch as sw
from benchmarks.report import Report

Series = NDArray[np.float64]
Shape = tuple[int, int]

LENGTH = 2_000
WINDOW = 66
ALPHA = 0.025
FORGETTING = 0.998
VARIANCES = np.arange(1.0, 9.0)
SHIFTS = (0, 3, 6)
TARGET = 0.86


def generate(shift: float, rng: np.random.Generator) -> tuple[Series, int]:
    """Return a series whose variances are shuffled, and two means shifted, and where."""
    change = int(rng.integers(int(0.3 * LENGTH), int(0.9 * LENGTH), endpoint=True))
    series = rng.standard_normal((LENGTH, len(VARIANCES)))
    series[:change] *= np.sqrt(VARIANCES)
    series[change:] *= np.sqrt(rng.permutation(VARIANCES))
    series[change:, :2] += shift
    return series, change


def rand_index(truth: Sequence[int], found: Sequence[int], length: int = LENGTH) -> float:
    """Return the share of pairs of points that both segmentations keep together or apart."""

    def pairs_together(cuts: Sequence[int]) -> int:
        sizes = np.diff(sorted({0, *cuts, length}))
        return int(np.sum(sizes * (sizes - 1)) // 2)

    disputed = pairs_together(truth) + pairs_together(found) - 2 * pairs_together([*truth, *found])
    return 1 - disputed / pairs_together([])


def gpw(series: Series) -> list[int]:
    changes = sw.detect(series, method="gpw", window=WINDOW, alpha=ALPHA, forgetting=FORGETTING)
    return [change.index for change in changes]


def projected_ftfish(series: Series) -> list[int]:
    """The same windows and eigenvectors, with FTFISH for GW and no trace normalisation."""
    level = 1 - (1 - ALPHA) ** (1 / series.shape[1])
    warm_up = sw.Detector(series.shape[1], method="gpw", window=WINDOW).points_needed
    changes = []
    for cut in range(warm_up - WINDOW, len(series) - WINDOW + 1, WINDOW):
        weights = FORGETTING ** np.arange(cut)[::-1]
        axes = np.linalg.eigh(np.cov(series[:cut].T, aweights=weights)).eigenvectors
        projections = (series[cut - WINDOW : cut + WINDOW] @ axes).T
        if any(sw.ftfish_test(p[:WINDOW], p[WINDOW:], level).reject for p in projections):
            changes.append(cut)
    return changes


METHODS: dict[str, Callable[[Series], list[int]]] = {
    "gpw": gpw,
    "projected FTFISH": projected_ftfish,
    "no change": lambda _: [],
}
# The paper's mean Rand index, and its share of runs above 0.9, at each of SHIFTS.
PAPER = {
    "gpw": ((0.880, 0.62), (0.876, 0.61), (0.884, 0.63)),
    "projected FTFISH": ((0.858, 0.55), (0.861, 0.56), (0.869, 0.55)),
    "no change": ((0.578, 0.0), (0.581, 0.0), (0.580, 0.0)),
}


def run(report: Report) -> None:
    _rand_indices(report)
    _quiet_streams(report)


def _rand_indices(report: Report) -> None:
    rng, runs = report.generator("change points"), report.runs(1_000)
    rows = []
    for column, shift in enumerate(SHIFTS):
        cases = [generate(shift, rng) for _ in range(runs)]
        for name, method in METHODS.items():
            their_mean, their_share = PAPER[name][column]
            steps = report.progress(cases, f"{name}, δm = {shift}")
            scores = np.array([rand_index([change], method(series)) for series, change in steps])
            mean = f"{scores.mean():.3f} ({their_mean:.3f})"
            if name == "gpw":
                mean = report.judge(mean, scores.mean() >= TARGET)
            error = scores.std() / np.sqrt(runs)
            share = f"{np.mean(scores > 0.9):.2f} ({their_share:.2f})"
            rows.append([str(shift), name, mean, f"{error:.3f}", share])
    title = f"Change points in 8 dimensions, over {runs:,} runs (target: gpw at least {TARGET})"
    report.table(title, ["δm", "method", "mean Rand index", "s.e.", "share above 0.9"], rows)


def _autoregressive(coefficient: float, rng: np.random.Generator, shape: Shape) -> Series:
    return lfilter([1], [1, -coefficient], rng.standard_normal(shape), axis=0)


QUIET: dict[str, Callable[[np.random.Generator, Shape], Series]] = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "Poisson(0.2)": lambda rng, shape: rng.poisson(0.2, shape).astype(float),
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "log-normal": lambda rng, shape: rng.lognormal(size=shape),
    "AR(1) 0.5": partial(_autoregressive, 0.5),
    "AR(1) 0.9": partial(_autoregressive, 0.9),
}


def _quiet_streams(report: Report) -> None:
    """Show what the detector does when its points are not independent and Gaussian."""
    rng, windows = report.generator("quiet streams"), report.runs(3_000)
    rows = []
    for dim in (1, len(VARIANCES)):
        counts = (len(gpw(law(rng, (windows * WINDOW, dim)))) for law in QUIET.values())
        rows.append([str(dim), *(f"{count / windows:.3f}" for count in counts)])
    title = f"Share of {windows:,} quiet windows that gpw rejects, at α = {ALPHA}"
    report.table(title, ["d", *QUIET], rows)
