"""How often the tests reject when nothing differs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

import shiftwatch as sw
from benchmarks.families import stacks
from benchmarks.families.baselines import (
    EXPONENTIAL,
    GAMMA,
    LOGNORMAL,
    NARROW_GAMMA,
    SKEWED_GAMMA,
    Baseline,
)
from benchmarks.report import Report
from shiftwatch._stats import families
from shiftwatch._stats.inputs import Floats
from shiftwatch._stats.law import SCORES
from tables import normality

BASELINES = (EXPONENTIAL, LOGNORMAL, SKEWED_GAMMA, GAMMA, NARROW_GAMMA)
# Sizes and runs. All but the first two pairs lie between the sizes of the tables.
CASES = (
    (10, 10, 100_000),
    (100, 100, 40_000),
    (1_000, 1_000, 10_000),
    (13, 47, 100_000),
    (300, 23, 20_000),
    (150, 170, 20_000),
    (30_000, 7_001, 400),
)
ALPHAS = (0.05, 0.01)
TAIL_SIZES = ((11, 13), (45, 8))
TAIL_ALPHAS = (1e-3, 1e-6, 1e-9)
_CHUNK_VALUES = 200_000


def usual_levels(report: Report) -> None:
    two_sample, fit = [], []
    for n, m, usual in report.progress(CASES, "Level"):
        runs = report.runs(usual)
        two_sample.append([f"{n:,} and {m:,}", f"{runs:,}"])
        fit.append([f"{n:,}", f"{runs:,}"])
        for baseline in BASELINES:
            pvalues = _null_pvalues(baseline, n, m, runs, report.generator(f"{baseline} {n} {m}"))
            two_sample[-1].append(_judged_rates(report, pvalues[0]))
            fit[-1].append(_judged_rates(report, pvalues[1]))
    header = ["sizes", "runs", *map(str, BASELINES)]
    for test, rows in {"wasserstein_test": two_sample, "fit_test": fit}.items():
        report.table(f"{test}: % rejected at 5% and 1% (target: within 3 s.e.)", header, rows)


def _null_pvalues(
    baseline: Baseline, n: int, m: int, runs: int, rng: np.random.Generator
) -> Floats:
    """Return the p-values of the two-sample test, and those of the first sample's fit."""
    chunk, pvalues = max(_CHUNK_VALUES // (n + m), 1), []
    for start in range(0, runs, chunk):
        pooled = baseline.draw(rng, min(chunk, runs - start), n + m)
        two_sample = stacks.two_sample_pvalues(baseline.family, pooled, n)
        pvalues.append([two_sample, stacks.fit_pvalues(baseline.family, pooled[:, :n])])
    return np.concatenate(pvalues, axis=1)


def _judged_rates(report: Report, pvalues: Floats) -> str:
    cells = []
    for alpha in ALPHAS:
        rate, error = np.mean(pvalues <= alpha), math.sqrt(alpha * (1 - alpha) / len(pvalues))
        cells.append(report.judge(f"{100 * rate:.2f}", abs(rate - alpha) <= 3 * error))
    return ", ".join(cells)


@dataclass(frozen=True)
class _Surprise:
    """1/p as a function of independent N(0, 1) inputs, one for each point."""

    baseline: Baseline
    inputs: int
    pvalues: Callable[[Floats], Floats]

    def __call__(self, normals: Floats) -> Floats:
        return 1 / self.pvalues(self.baseline.from_normals(normals))


def far_tails(report: Report) -> None:
    """Subset simulation of whole samples, through the library's own fits and distances."""
    rows = []
    for baseline in report.progress((EXPONENTIAL, LOGNORMAL, SKEWED_GAMMA), "Tails"):
        family = baseline.family
        tests = [
            _Surprise(baseline, n + m, partial(stacks.two_sample_pvalues, family, n=n))
            for n, m in TAIL_SIZES
        ]
        tests.append(_Surprise(baseline, 30, partial(stacks.fit_pvalues, family)))
        rows.append([str(baseline), *(_tail_ratios(report, test) for test in tests)])
    header = ["", *(f"{n} and {m}" for n, m in TAIL_SIZES), "fit, 30"]
    title = f"False alarms over α, at α = {TAIL_ALPHAS} (target: within a factor of 1.5)"
    report.table(title, header, rows)


def _tail_ratios(report: Report, test: _Surprise) -> str:
    log_quantiles = normality.simulate(test, report.generator(f"{test.baseline} {test.inputs}"))
    nominal_scores = -ndtri(np.exp(-log_quantiles))
    # The true rate is about the nominal one, so interpolate their difference.
    wanted = -ndtri(TAIL_ALPHAS)
    true_scores = wanted + np.interp(wanted, nominal_scores, SCORES - nominal_scores)
    ratios = ndtr(-true_scores) / TAIL_ALPHAS
    return ", ".join(report.judge(f"{ratio:.2f}", 1 / 1.5 <= ratio <= 1.5) for ratio in ratios)


def lognormal_fit(report: Report) -> None:
    """The true level of the paper's rule, from the laws that the other experiments check."""
    alphas, sizes, rows = (0.05, 1e-3, 1e-6), (10, 100, 1_000), []
    for baseline in (EXPONENTIAL, LOGNORMAL, SKEWED_GAMMA):
        family = families.named(baseline.family)
        tests = {
            "two samples": [family.two_sample_law(n, n) for n in sizes],
            "fit": [family.fit_law(n, {"shape": baseline.shape}) for n in sizes],
        }
        for test, laws in tests.items():
            ratios = [
                [law.pvalue(law.lognormal_log_threshold(alpha)) / alpha for law in laws]
                for alpha in alphas
            ]
            cells = [
                ", ".join(f"{ratio:.2f}" if ratio >= 0.01 else f"{ratio:.0e}" for ratio in each)
                for each in ratios
            ]
            rows.append([f"{baseline}, {test}", *cells])
    title = f"The log-normal rule's true level over its nominal one, at n = {sizes}"
    report.table(title, ["", *(f"α = {alpha:g}" for alpha in alphas)], rows)

    rows = []
    for n in (10, 30, 100, 300):
        law = families.named("exponential").two_sample_law(n, n)
        figures = (*law.lognormal_parameters, n * math.exp(law.log_threshold(0.05)))
        rows.append([str(n), *(f"{figure:.3f}" for figure in figures)])
    report.table("Exponential samples", ["n", "μ", "τ", "n × 95% threshold"], rows)


def rounding(report: Report) -> None:
    """Values are rounded up, as a clock's ticks are, to steps that are a share of the median."""
    runs, n, rows = report.runs(1_000), 100, []
    for baseline in report.progress((EXPONENTIAL, LOGNORMAL, GAMMA), "Rounding"):
        rng = report.generator(f"rounding {baseline}")
        for share in (0.02, 0.1, 0.5):
            step = share * baseline.from_normals(np.array([0.0, 1.0]))[0]
            pairs = np.ceil(baseline.draw(rng, runs, 2, n) / step)
            outcomes = (
                [sw.wasserstein_test(x, y, baseline.family) for x, y in pairs],
                [sw.fit_test(x, baseline.family) for x, _ in pairs],
            )
            rows.append([str(baseline), f"{share:g}", *map(_rejected_and_unwarned, outcomes)])
    title = f"Rounded samples of {n}: % rejected at 5%, and % rejected with no warning, of {runs:,}"
    report.table(title, ["", "step over median", "wasserstein_test", "fit_test"], rows)


def _rejected_and_unwarned(results: list[sw.Result]) -> str:
    rates = np.mean([(each.reject, each.reject and not each.warnings) for each in results], axis=0)
    return ", ".join(f"{100 * rate:.1f}" for rate in rates)
