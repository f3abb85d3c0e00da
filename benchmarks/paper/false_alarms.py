"""How often each test rejects when nothing differs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shiftwatch as sw
from benchmarks.report import Report

Samples = NDArray[np.float64]

SIZES = ((10, 10), (50, 50), (500, 500), (20, 75), (200, 30))
ALPHAS = (0.05, 0.01)
MEAN = 1_000.0
COVARIANCE = np.diag(np.arange(1.0, 9.0))
# A permutation test is exact with any number of draws, and these make 0.05 and 0.01 reachable.
DRAWS = 99


@dataclass(frozen=True)
class Case:
    """A test, and the dimension and number of the pairs of samples that it is given."""

    test: Callable[..., sw.Result]
    dim: int = 1
    runs: int = 20_000


def _gpw(runs: int, **options: Any) -> Case:
    return Case(partial(sw.gpw_test, draws=DRAWS, **options), dim=8, runs=runs)


CASES = {
    "GW, σ known": Case(partial(sw.gw_test, sigma=1.0)),
    "GW, σ estimated": Case(sw.gw_test),
    "WFT": Case(sw.wft_test),
    "FTMIN": Case(sw.ftmin_test),
    "FTFISH": Case(sw.ftfish_test),
    "normality": Case(lambda x, _: sw.normality_test(x)),
    "GPW, Σ and Ξ known": _gpw(10_000, cov_x=COVARIANCE, cov_y=COVARIANCE),
    "GPW, Σ known, 8 random": _gpw(2_000, cov_x=COVARIANCE, random_projections=8),
    "GPW, estimated": _gpw(4_000),
}


def run(report: Report) -> None:
    cells: dict[float, dict[str, list[str]]] = {alpha: {} for alpha in ALPHAS}
    for name, case in CASES.items():
        runs = report.runs(case.runs)
        for n, m in report.progress(SIZES, name):
            pvalues = _pvalues(case, n, m, runs, report.generator(f"{name} {n} {m}"))
            for alpha in ALPHAS:
                row = cells[alpha].setdefault(name, [name, f"{runs:,}"])
                row.append(_judged_rate(report, pvalues, alpha))
    header = ["test", "runs", *(f"{n} and {m}" for n, m in SIZES)]
    for alpha, rows in cells.items():
        title = f"False alarms at α = {alpha}, mean {MEAN:,.0f} (target: within 15% or 3 s.e.)"
        report.table(title, header, rows.values())
    _as_written(report)


def _pair(dim: int, n: int, m: int, rng: np.random.Generator) -> tuple[Samples, Samples]:
    points = MEAN + rng.standard_normal((n + m, dim)) * np.sqrt(np.diag(COVARIANCE)[:dim])
    return points[:n], points[n:]


def _pvalues(case: Case, n: int, m: int, runs: int, rng: np.random.Generator) -> Samples:
    return np.array([case.test(*_pair(case.dim, n, m, rng)).pvalue for _ in range(runs)])


def _judged_rate(report: Report, pvalues: Samples, alpha: float) -> str:
    return report.false_alarms(float(np.mean(pvalues <= alpha)), alpha, len(pvalues))


def _uncentred_pvalue(x: Samples, y: Samples) -> float:
    """Algorithm 1 with sample covariances, and with the points scaled about zero."""
    x, y = (points / np.sqrt(np.trace(np.cov(points.T))) for points in (x, y))
    return sw.gpw_test(x, y, np.cov(x.T), normalize_trace=False).lognormal_pvalue


def _as_written(report: Report) -> None:
    """Show each repair to the paper's algorithm, on the same samples."""
    rng, runs = report.generator("as written"), report.runs(2_000)
    outcomes = []
    for _ in report.progress(range(runs), "GPW as written"):
        x, y = _pair(8, 50, 50, rng)
        ours = sw.gpw_test(x, y)
        outcomes.append((_uncentred_pvalue(x, y), ours.lognormal_pvalue, ours.pvalue))
    written, centred, calibrated = np.array(outcomes).T
    rows = [
        ["as written", *(f"{np.mean(written <= alpha):.4f}" for alpha in ALPHAS)],
        ["centred", *(f"{np.mean(centred <= alpha):.4f}" for alpha in ALPHAS)],
        ["gpw_test(x, y)", *(_judged_rate(report, calibrated, alpha) for alpha in ALPHAS)],
    ]
    title = f"False alarms of GPW, covariances estimated, d = 8, n = 50, over {runs:,} runs"
    report.table(title, ["algorithm", *(f"α = {alpha}" for alpha in ALPHAS)], rows)
