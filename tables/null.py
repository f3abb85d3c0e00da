"""Run the simulations over the grid of sample sizes, and write the tables of the tests."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rich.progress import track

from shiftwatch._stats.distance import effective_size, misalignment
from tables import exponential, fit, normality, two_sample

FOLDER = Path(__file__).parents[1] / "core" / "shiftwatch" / "_stats" / "tables"
# Dense where the laws change fast. Between these, the library interpolates in log n.
SIZES = (
    *(5, 6, 7, 8, 9, 10, 12, 14, 17, 20, 25, 32, 40, 50, 70, 100),
    *(200, 500, 1_500, 5_000, 20_000, 100_000),
)
_TWO_SAMPLE = {
    "gw_known_sigma": "Log quantiles of nm/(n + m) × W/σ².",
    "gw_estimated_sigma": "Log quantiles of nm/(n + m) × W/σ̂².",
    "gw_pooled_sigma": "Log quantiles of nm/(n + m) × W over the pooled variance.",
    "wft": "Log quantiles of −2(log p_GW + log p_F + log p_t).",
}
_MISALIGNMENT = "nm/(n + m) × the distance between expected order statistics. Computed, not drawn."


def make_two_sample(seed: int, folder: Path) -> None:
    """Write the tables of GW and WFT, one of which serves log-normal and gamma samples."""
    design = two_sample.Design.draw(np.random.default_rng(seed))
    rows = {}
    for n, m in track(list(combinations_with_replacement(SIZES, 2)), "Two-sample tests"):
        shapes = two_sample.shape_distances(n, m, np.random.default_rng([seed, n, m]))
        rows |= two_sample.simulate(n, m, shapes, design)
    for name, contents in _TWO_SAMPLE.items():
        values = [[rows[name, n, m] for m in SIZES] for n in SIZES]
        _write(folder, name, values, f"{contents} {two_sample.METHOD}", two_sample.DRAWS, seed)

    offsets = [[[effective_size(n, m) * misalignment(n, m)] for m in SIZES] for n in SIZES]
    _write(folder, "misalignment", offsets, _MISALIGNMENT, 0, seed)


def make_normality(seed: int, folder: Path) -> None:
    """Write the table of the normality test."""
    _make_fit(seed, folder, "normality", normality.Statistic, "n²W(a, ỹ)")


def make_exponential(seed: int, folder: Path) -> None:
    """Write the tables of the exponential two-sample test."""
    design = exponential.Design.draw(np.random.default_rng(seed))
    values, offsets, ratios = [], [], []
    for n in track(SIZES, "Exponential test"):
        larger = [math.ceil(n / ratio) for ratio in exponential.SIZE_RATIOS]
        distances = [exponential.Distance(n, m) for m in larger]
        values.append([exponential.simulate(each, design) for each in distances])
        offsets.append([[each.misalignment] for each in distances])
        ratios.append([n / m for m in larger])
    method = f"Log quantiles of nm/(n + m) × W over the squared pooled mean. {exponential.METHOD}"
    _write(folder, "exponential", values, method, exponential.DRAWS, seed, columns=ratios)
    _write(folder, "exponential_misalignment", offsets, _MISALIGNMENT, 0, seed, columns=ratios)


def make_exponential_fit(seed: int, folder: Path) -> None:
    """Write the table of the test of fit to an exponential law."""
    measure = "nW, for the cube roots of x/mean(x)"
    _make_fit(seed, folder, "exponential_fit", fit.ExponentialStatistic, measure)


def _make_fit(
    seed: int, folder: Path, name: str, statistic: Callable[[int], Any], measure: str
) -> None:
    """Write the table of a test of fit whose law depends on the size alone."""
    values = [
        normality.simulate(statistic(n), np.random.default_rng([seed, n]))
        for n in track(SIZES, name)
    ]
    method = f"Log quantiles of {measure}. {normality.METHOD}"
    _write(folder, name, values, method, normality.DRAWS, seed)


def make_gamma_fit(seed: int, folder: Path) -> None:
    """Write the table that adapts the normality test's to the test of fit to a gamma law."""
    lines = [
        fit.gamma_lines(n, np.random.default_rng([seed, n])) for n in track(SIZES, "Gamma fit")
    ]
    log_shapes = [np.log(fit.SHAPES)] * len(SIZES)
    _write(folder, "gamma_fit", lines, fit.GAMMA_METHOD, fit.GAMMA_DRAWS, seed, columns=log_shapes)


def _write(
    folder: Path,
    name: str,
    values: ArrayLike,
    method: str,
    draws: int,
    seed: int,
    **axes: ArrayLike,
) -> None:
    np.savez_compressed(
        folder / f"{name}.npz",
        sizes=SIZES,
        values=np.asarray(values, dtype=np.float32),
        method=method,
        draws=draws,
        seed=seed,
        **axes,
    )
