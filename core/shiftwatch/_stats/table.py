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
        values: Shape (sizes, ...) for one sample, (sizes, sizes, ...) for two, or
            (sizes, columns, ...) where something other than a size varies too.
        columns: Shape (sizes, columns): what that is at each entry, rising. Else it is empty.
        method: What the values are and how they were made.
        draws: The number of draws behind each size or pair.
        seed: The seed that makes them again.
    """

    sizes: NDArray[np.int64]
    values: Floats
    columns: Floats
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

    def at_column(self, n: int, column: float) -> Floats:
        """Interpolate a table that has `columns`. Beyond them, the nearest one holds."""
        rows, row_weights = self._stencil(n)
        interpolated = []
        for nodes, values in zip(self.columns[rows], self.values[rows], strict=True):
            near, weights = _cubic_stencil(nodes - min(max(column, nodes[0]), nodes[-1]))
            interpolated.append(weights @ values[near])
        by_row: Floats = np.array(interpolated)
        return row_weights @ by_row

    def _stencil(self, n: int) -> tuple[NDArray[np.int64], Floats]:
        """Return the four sizes around n, and their weights in log n."""
        return _cubic_stencil(np.log(self.sizes / n))


def _cubic_stencil(offsets: Floats) -> tuple[NDArray[np.int64], Floats]:
    """Return the four of these rising offsets that lie around zero, and their Lagrange weights."""
    first = min(max(int(np.searchsorted(offsets, 0)) - 2, 0), len(offsets) - 4)
    near = np.arange(first, first + 4)
    nodes = offsets[near].tolist()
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
            columns=saved.get("columns", np.empty(0)),
            method=str(saved["method"]),
            draws=int(saved["draws"]),
            seed=int(saved["seed"]),
        )
