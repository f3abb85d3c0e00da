"""Compare measured figures with those in the manual's table."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.report import Report

MANUAL = Path(__file__).parents[2] / "docs" / "accuracy.md"


class Figure(NamedTuple):
    """A row of the table. Its text begins with the number that is compared.

    Attributes:
        rule: The text for the simple rule, if that applies.
        is_cost: Whether less is better.
    """

    name: str
    text: str
    rule: str = ""
    is_cost: bool = False

    def is_worse_than(self, text: str) -> bool:
        worse: Callable[[float, float], bool] = float.__gt__ if self.is_cost else float.__lt__
        return worse(_number(self.text), _number(text))


def compare(report: Report, figures: Sequence[Figure]) -> None:
    """Print the figures beside the manual's. One that is worse, or is not there, is a miss."""
    cells = (line.split(" | ") for line in MANUAL.read_text().splitlines() if line[:2] == "| ")
    written = {row[0].removeprefix("| "): row[1] for row in cells if len(row) > 1}
    rows = []
    for figure in figures:
        known = written.get(figure.name)
        verdict = "absent" if known is None else "the same" if known == figure.text else known
        met = known is not None and not figure.is_worse_than(known)
        rows.append([figure.name, figure.text, figure.rule, report.judge(verdict, met)])
    report.table("Real data", ["", "shiftwatch", "The simple rule", "In the manual"], rows)


def _number(text: str) -> float:
    return float(re.match(r"[0-9.]+", text)[0])
