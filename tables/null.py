"""Run the simulations over the grid of sample sizes, and write the tables of the tests."""

from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from rich.progress import track

from shiftwatch._stats.distance import effective_size, misalignment
from tables import normality, two_sample

FOLDER = Path(__file__).parents[1] / "core" / "shiftwatch" / "_stats" / "tables"
# Dense where the laws change fast. Between these, the library interpolates in log n.
SIZES = (
    *(5, 6, 7, 8, 9, 10, 12, 14, 17, 20, 25, 32, 40, 50, 70, 100),
    *(200, 500, 1_500, 5_000, 20_000, 100_000),
)
_TWO_SAMPLE = {
    "gw_known_sigma": "Log quantiles of nm/(n + m) × W/σ².",
    "gw_estimated_sigma": "Log quantiles of nm/(n + m) × W/σ̂².",
    "wft": "Log quantiles of −2(log p_GW + log p_F + log p_t).",
}


def make_two_sample(seed: int, folder: Path) -> None:
    """Write the tables of GW and WFT."""
    design = two_sample.Design.draw(np.random.default_rng(seed))
    rows = {}
    for n, m in track(list(combinations_with_replacement(SIZES, 2)), "Two-sample tests"):
        shapes = two_sample.shape_distances(n, m, np.random.default_rng([seed, n, m]))
        rows |= two_sample.simulate(n, m, shapes, design)
    for name, contents in _TWO_SAMPLE.items():
        values = [[rows[name, n, m] for m in SIZES] for n in SIZES]
        _write(folder, name, values, f"{contents} {two_sample.METHOD}", two_sample.DRAWS, seed)

    offsets = [[[effective_size(n, m) * misalignment(n, m)] for m in SIZES] for n in SIZES]
    method = "nm/(n + m) × the distance between expected order statistics. Computed, not drawn."
    _write(folder, "misalignment", offsets, method, 0, seed)


def make_normality(seed: int, folder: Path) -> None:
    """Write the table of the normality test."""
    values = [
        normality.simulate(n, np.random.default_rng([seed, n]))
        for n in track(SIZES, "Normality test")
    ]
    method = f"Log quantiles of n²W(a, ỹ). {normality.METHOD}"
    _write(folder, "normality", values, method, normality.DRAWS, seed)


def _write(folder: Path, name: str, values: ArrayLike, method: str, draws: int, seed: int) -> None:
    np.savez_compressed(
        folder / f"{name}.npz",
        sizes=SIZES,
        values=np.asarray(values, dtype=np.float32),
        method=method,
        draws=draws,
        seed=seed,
    )
