"""The paper's power table, and its curves of power against the second sample's spread."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.stats import ks_2samp

import shiftwatch as sw
from benchmarks.report import Report

Samples = NDArray[np.float64]
Law = Callable[[Generator, tuple[int, int]], Samples]

ALPHA = 0.05
TESTS: dict[str, Callable[[Samples, Samples], sw.Result]] = {
    "GW": sw.gw_test,
    "WFT": sw.wft_test,
    "FTFISH": sw.ftfish_test,
}


def _mixture(
    share: float, mean: float, variance: float, rng: Generator, shape: tuple[int, int]
) -> Samples:
    noise = rng.standard_normal(shape)
    return np.where(rng.random(shape) < share, mean + variance**0.5 * noise, noise)


# The paper's table 1: the second sample's law, and the power of GW, WFT, FTFISH and KS.
TABLE: dict[str, tuple[Law, tuple[float, ...]]] = {
    "t(1)": (lambda rng, shape: rng.standard_t(1, shape), (1, 1, 1, 0.12)),
    "t(2)": (lambda rng, shape: rng.standard_t(2, shape), (0.95, 0.94, 0.92, 0.05)),
    "25% N(0, 100)": (partial(_mixture, 0.25, 0, 100), (1, 1, 1, 0.08)),
    "50% N(2, 20)": (partial(_mixture, 0.5, 2, 20), (1, 1, 1, 0.60)),
    "25% N(10, 1000)": (partial(_mixture, 0.25, 10, 1000), (1, 1, 1, 0.14)),
    "50% N(10, 1000)": (partial(_mixture, 0.5, 10, 1000), (1, 1, 1, 0.82)),
    "Exp(1) − 1": (lambda rng, shape: rng.exponential(1, shape) - 1, (0.49, 0.27, 0.16, 0.24)),
    "25% N(1, 5)": (partial(_mixture, 0.25, 1, 5), (0.74, 0.71, 0.66, 0.09)),
    "logistic": (lambda rng, shape: rng.logistic(0, 1, shape), (0.95, 0.95, 0.94, 0.17)),
    "N(0, 1)": (lambda rng, shape: rng.normal(0, 1, shape), (0.048, 0.049, 0.050, 0.039)),
}


def run(report: Report) -> None:
    _table(report)
    _curves(report)


def _power(test: Callable[[Samples, Samples], sw.Result], x: Samples, y: Samples) -> float:
    return float(np.mean([test(*pair).reject for pair in zip(x, y, strict=True)]))


def _table(report: Report) -> None:
    rng, shape = report.generator("power table"), (report.runs(10_000), 50)
    rows = []
    for name, (law, (*theirs, their_ks)) in report.progress(list(TABLE.items()), "Power table"):
        x, y = rng.standard_normal(shape), law(rng, shape)
        cells = [
            report.beside(_power(test, x, y), power, 0.02)
            for test, power in zip(TESTS.values(), theirs, strict=True)
        ]
        ks = np.mean(ks_2samp(x, y, axis=1).pvalue <= ALPHA)
        rows.append([name, *cells, f"{ks:.3f} ({their_ks:.3f})"])
    title = f"Power at n = 50, α = {ALPHA}, over {shape[0]:,} runs (target: within 0.02)"
    report.table(title, ["second sample", *TESTS, "KS"], rows)


def _curves(report: Report) -> None:
    x, y = report.generator("power curves").standard_normal((2, report.runs(3_000), 40))
    tests = TESTS | {"FTMIN": sw.ftmin_test}
    spreads = np.linspace(0.3, 2, 18)
    powers = [
        [_power(test, x, spread * y) for test in tests.values()]
        for spread in report.progress(spreads.tolist(), "Power curves")
    ]
    rows = [
        [f"{t:.1f}", *(f"{p:.3f}" for p in row)] for t, row in zip(spreads, powers, strict=True)
    ]
    report.table(f"Power against τ at n = 40, over {len(x):,} runs", ["τ", *tests], rows)

    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(spreads, powers, marker=".", label=list(tests))
    axes.axhline(ALPHA, color="grey", linestyle=":", label="α")
    axes.set(xlabel="τ, the second sample's standard deviation", ylabel="power", ylim=(0, 1.02))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    report.save(figure, "paper-power.png")
