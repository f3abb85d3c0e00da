"""The paper's thresholds and adjusted levels, and how good its log-normal fit is in the tail."""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

import shiftwatch as sw
from benchmarks.report import Report

# n × the 95% threshold: the marks of the paper's figure 1.
LOGNORMAL = {25: 11.486, 50: 11.765, 100: 12.035, 500: 12.566}
# The rows "WN" of its table 2, by α and n.
SHAPIRO = {
    0.05: {20: 0.902, 30: 0.930, 45: 0.950, 58: 0.959},
    0.02: {20: 0.880, 30: 0.914, 45: 0.939, 58: 0.951},
}


def run(report: Report) -> None:
    _lognormal(report)
    _adjusted_levels(report)
    _shapiro(report)
    _plot_tail(report)


def _any_sample(n: int) -> list[float]:
    """Thresholds and adjusted levels depend on a sample's size alone."""
    return [float(i) for i in range(n)]


def _lognormal(report: Report) -> None:
    rows = []
    for n, theirs in LOGNORMAL.items():
        mu, tau = sw.lognormal_parameters(n)
        ours = n * math.exp(mu + tau * ndtri(0.95))
        rows.append([str(n), f"{mu:.3f}", f"{tau:.3f}", report.beside(ours, theirs, 0.05)])
    title = "The log-normal fit (the paper's in brackets; target: within 0.05)"
    report.table(title, ["n", "μ", "τ", "n × 95% threshold"], rows)


def _adjusted_levels(report: Report) -> None:
    x40, x50 = _any_sample(40), _any_sample(50)
    cases = [
        ("GW", 40, sw.gw_test(x40, x40).adjusted_level, 5 / 130),
        ("WFT", 40, sw.wft_test(x40, x40).adjusted_level, 5 / 300),
        ("WFT", 50, sw.wft_test(x50, x50).adjusted_level, 0.0159),
    ]
    rows = [[test, str(n), report.beside(k, theirs, 0.002, 4)] for test, n, k, theirs in cases]
    report.table("Adjusted levels at α = 0.05 (target: within 0.002)", ["test", "n", "k"], rows)


def _shapiro(report: Report) -> None:
    rows = []
    for alpha, thresholds in SHAPIRO.items():
        for n, theirs in thresholds.items():
            result = sw.normality_test(_any_sample(n), alpha)
            fitted = report.beside(result.lognormal_shapiro_threshold, theirs, 0.002, 4)
            rows.append([str(alpha), str(n), fitted, f"{result.shapiro_threshold:.4f}"])
    title = "Shapiro–Wilk thresholds (target: the log-normal one within 0.002)"
    report.table(title, ["α", "n", "log-normal", "calibrated"], rows)


def _plot_tail(report: Report) -> None:
    """Draw the true false-alarm rate of the log-normal rule, over its nominal level."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    alphas = np.geomspace(1e-8, 0.3, 80)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, sigma, title in zip(panels, (1.0, None), ("σ known", "σ estimated"), strict=True):
        for n in LOGNORMAL:
            x = _any_sample(n)
            nominal = np.array([sw.gw_test(x, x, sigma, alpha).adjusted_level for alpha in alphas])
            axes.loglog(nominal, alphas / nominal, label=f"n = {n}")
        axes.axhline(1, color="grey", linestyle=":")
        axes.set(title=title, xlabel="nominal level of the log-normal rule", xlim=(1e-5, 0.3))
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="true rate / nominal", ylim=(0.01, 30))
    panels[0].legend()
    report.save(figure, "paper-tail.png")
