"""The shipped Monte Carlo tables, and interpolation between their sample sizes."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from shiftwatch._stats.inputs import Floats


@dataclass(frozen=True)
class Table:
    """Values simulated at each of `sizes`, or at each pair of them.

    Attributes:
        sizes: The sample sizes, rising.
        values: Shape (sizes, ...) for one sample, or (sizes, sizes, ...) for two.
        method: What the values are and how they were made.
        draws: The number of draws behind each size or pair.
        seed: The seed that makes them again.
    """

    sizes: NDArray[np.int64]
    values: Floats
    method: str
    draws: int
    seed: int

    def at(self, n: int) -> Floats:
        """Interpolate a one-sample table."""
        near, weights = self._stencil(n)
        return weights @ self.values[near]

    def at_pair(self, n: int, m: int) -> Floats:
        """Interpolate a two-sample table."""
        rows, row_weights = self._stencil(n)
        if n == m:
            # Equal sizes lie in a crease of the surface, so stay in it.
            return row_weights @ self.values[rows, rows]
        columns, column_weights = self._stencil(m)
        return column_weights @ np.tensordot(row_weights, self.values[np.ix_(rows, columns)], 1)

    def _stencil(self, n: int) -> tuple[NDArray[np.int64], Floats]:
        """Return the four sizes around n, and their cubic Lagrange weights in log n."""
        first = min(max(int(np.searchsorted(self.sizes, n)) - 2, 0), len(self.sizes) - 4)
        near = np.arange(first, first + 4)
        nodes = np.log(self.sizes[near] / n).tolist()
        weights = np.ones(4)
        for i, node in enumerate(nodes):
            for other in nodes[:i] + nodes[i + 1 :]:
                weights[i] *= other / (other - node)
        return near, weights


@cache
def load(name: str) -> Table:
    """Read a table from the package."""
    resource = files(__package__) / "tables" / f"{name}.npz"
    with resource.open("rb") as file, np.load(file) as saved:
        return Table(
            sizes=saved["sizes"],
            values=saved["values"].astype(np.float64),
            method=str(saved["method"]),
            draws=int(saved["draws"]),
            seed=int(saved["seed"]),
        )
