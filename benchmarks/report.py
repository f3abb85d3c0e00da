"""What the experiments share: their settings, and printing their results against targets."""

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

Item = TypeVar("Item")


@dataclass
class Report:
    """One run of the benchmark.

    Attributes:
        seed: Seeds every experiment.
        scale: Multiplies the number of runs.
        images: The folder for plots.
        misses: How many figures were outside their target.
    """

    seed: int
    scale: float
    images: Path
    misses: int = 0
    console: Console = field(default_factory=lambda: Console(width=130, markup=False))

    def generator(self, name: str) -> np.random.Generator:
        """Return a stream of its own for each experiment, so that one can be run alone."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def runs(self, usual: int) -> int:
        return max(round(usual * self.scale), 1)

    def progress(self, items: Sequence[Item], description: str) -> Iterable[Item]:
        quiet = not self.console.is_terminal
        return track(items, description, console=self.console, transient=True, disable=quiet)

    def judge(self, text: str, met: bool) -> str:
        """Return a table cell, marked and counted if its target was missed."""
        self.misses += not met
        return text if met else f"{text} MISS"

    def beside(self, ours: float, theirs: float, tolerance: float, digits: int = 3) -> str:
        """Return "ours (the paper's)", judged by their distance."""
        text = f"{ours:.{digits}f} ({theirs:.{digits}f})"
        return self.judge(text, abs(ours - theirs) <= tolerance)

    def false_alarms(self, rate: float, alpha: float, runs: int, *, relative: bool = False) -> str:
        """Return a rate, or its ratio to α, which must be within 15% or three standard errors."""
        tolerance = max(0.15 * alpha, 3 * math.sqrt(alpha * (1 - alpha) / runs))
        text = f"{rate / alpha:.2f}" if relative else f"{rate:.4f}"
        return self.judge(text, abs(rate - alpha) <= tolerance)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        table = Table(*header, box=box.MARKDOWN)
        for row in rows:
            table.add_row(*row)
        self.console.print(title, table)

    def save(self, figure: Figure, name: str) -> None:
        self.images.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.images / name, dpi=110, metadata={"Software": None})
        self.console.print(f"Drew {self.images / name}\n")
