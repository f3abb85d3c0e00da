"""How often the tests find a real difference, beside their peers."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats
from scipy.special import log_ndtr

import shiftwatch as sw
from benchmarks.families import stacks
from benchmarks.families.baselines import EXPONENTIAL, GAMMA, LOGNORMAL, Baseline
from benchmarks.report import Report
from shiftwatch._stats import families
from shiftwatch._stats.inputs import Floats

ALPHA, SIZE, DRAWS = 0.05, 50, 199
CHANGES: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "none": lambda y, _: y,
    "× 1.5": lambda y, _: 1.5 * y,
    "+0.5": lambda y, _: y + 0.5,
    "a tenth +8": lambda y, rng: y + 8 * (rng.random(y.shape) < 0.1),
}
# A baseline, the floor that is added to both samples, and the change.
CASES = (
    *((EXPONENTIAL, 0, change) for change in ("× 1.5", "+0.5", "a tenth +8")),
    *((LOGNORMAL, 0, change) for change in ("× 1.5", "+0.5", "a tenth +8")),
    *((GAMMA, 0, change) for change in ("× 1.5", "+0.5", "a tenth +8")),
    *((LOGNORMAL, 100, change) for change in ("+0.5", "none")),
)


def two_samples(report: Report) -> None:
    runs, rows = report.runs(2_000), []
    permuted = {"calibration": "permutation", "draws": DRAWS}
    for baseline, floor, change in report.progress(CASES, "Power"):
        rng = report.generator(f"power {baseline} {floor} {change}")
        x, y = baseline.draw(rng, 2, runs, SIZE)
        x, y = floor + x, floor + CHANGES[change](y, rng)
        pvalues = {
            "table": stacks.two_sample_pvalues(baseline.family, np.hstack([x, y]), SIZE),
            "as gamma": stacks.two_sample_pvalues("gamma", np.hstack([x, y]), SIZE),
            "permuted": _each(
                partial(sw.wasserstein_test, family=baseline.family, **permuted), x, y
            ),
            "GW, permuted": _each(partial(sw.gw_test, **permuted), x, y),
            "KS": _each(stats.ks_2samp, x, y),
            "AD": _each(lambda *pair: stats.anderson_ksamp(pair), x, y),
            "MW": stats.mannwhitneyu(x, y, axis=1).pvalue,
            "exact, of scale": _scale_pvalues(baseline, x - floor, y - floor),
        }
        law = f"{floor} + {baseline}" if floor else str(baseline)
        rows.append([law, change, *(f"{np.mean(p <= ALPHA):.1%}" for p in pvalues.values())])
    report.table(f"Power at n = {SIZE}, of {runs:,}", ["", "change", *pvalues], rows)


def _each(test: Callable, x: Floats, y: Floats) -> Floats:
    # SciPy warns whenever Anderson–Darling's p-value is outside 0.001 to 0.25.
    with warnings.catch_warnings(action="ignore"):
        return np.array([test(*pair).pvalue for pair in zip(x, y, strict=True)])


def _scale_pvalues(baseline: Baseline, x: Floats, y: Floats) -> Floats:
    """Student's test on logarithms, or the F-test on means, which is told the true shape."""
    if baseline.family == "lognormal":
        return stats.ttest_ind(np.log(x), np.log(y), axis=1).pvalue
    ratio = stats.f(2 * SIZE * baseline.shape, 2 * SIZE * baseline.shape)
    below = ratio.cdf(x.mean(axis=1) / y.mean(axis=1))
    return 2 * np.minimum(below, 1 - below)


def fit(report: Report) -> None:
    rng, runs, rows = report.generator("fit power"), report.runs(4_000), []
    cases = [
        ("exponential", LOGNORMAL),
        ("exponential", Baseline("gamma", 1.5)),
        ("lognormal", GAMMA),
        ("gamma", LOGNORMAL),
    ]
    for family, truth in cases:
        samples = truth.draw(rng, runs, SIZE)
        # The peer's threshold is simulated too, at the shape that these samples are usually given.
        shape = np.median(families.named(family).fit(samples).parameters.get("shape", 1))
        null = _anderson_darling(family, Baseline(family, shape).draw(rng, 5 * runs, SIZE))
        peer = _anderson_darling(family, samples) > np.quantile(null, 1 - ALPHA)
        ours = stacks.fit_pvalues(family, samples) <= ALPHA
        rows.append([family, str(truth), f"{ours.mean():.0%}", f"{peer.mean():.0%}"])
    header = ["family", "true law", "fit_test", "Anderson–Darling"]
    report.table(f"Power of the tests of fit at n = {SIZE}, of {runs:,}", header, rows)


def _anderson_darling(family: str, samples: Floats) -> Floats:
    scores = families.named(family).fit(np.sort(samples)).scores
    if family == "exponential":
        scaled = scores / scores.mean(axis=1, keepdims=True)
        log_below, log_above = stats.expon.logcdf(scaled), -scaled
    else:
        scores = stats.zscore(scores, axis=1) if family == "lognormal" else scores
        log_below, log_above = log_ndtr(scores), log_ndtr(-scores)
    return -SIZE - (log_below + log_above[:, ::-1]) @ np.arange(1, 2 * SIZE, 2) / SIZE
