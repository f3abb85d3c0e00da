"""Numbers as they are written: either decimal mark, digit groups, a unit, or a word for none."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_MISSING = frozenset(
    {"", "-", "--", "–", "—", ".", "?", "\\n", "<na>", "<nil>", "missing", "n.a.", "n/a", "na"}
    | {"nan", "-nan", "nat", "nil", "none", "null", "undefined"}
    | {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞", "-∞"}
    | {"#div/0!", "#n/a", "#name?", "#null!", "#num!", "#nv", "#ref!", "#value!"}
)
_TRUTH = {"true": 1.0, "false": 0.0}
_MAX_LENGTH = 400


def _notation(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}'’ ]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",'’ "), ",": str.maketrans(",", ".", ".'’ ")}
_UNIT = re.compile(
    r"(?P<sign>[+-]?)(?P<before>[$€£¥]?) ?(?P<number>.*?[\d.]) ?"
    r"(?P<after>[%$€£¥]|°[CF]?|[nuμm]?s|min|[kKMGT]i?[Bb]?(?:/s)?|B(?:/s)?|(?:req|ops)/s|)"
)
# Dashboards export each value in the unit that suits it. KB is absent: it may be 1000 or 1024.
_MULTIPLES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_MULTIPLES |= {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_UNIT_SIZES = (
    _MULTIPLES,
    {"ns": 1, "us": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9, "min": 6e10},
    {"B": 1, "kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}
    | {"KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40},
)
# Accounts write a negative number as (12) or 12-.
_DEBIT = re.compile(r"\(([^+-]+)\)|([^+-]+)-")


class CellError(ValueError):
    """The cell at `position` of a run of cells cannot be parsed."""

    def __init__(self, position: int) -> None:
        super().__init__(position)
        self.position = position


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_truth(cell: str) -> bool:
    return cell.strip().lower() in _TRUTH


def split_unit(cell: str) -> tuple[str, str]:
    """Split "$12" or "12 ms" into the number and its unit."""
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    if debit := _DEBIT.fullmatch(cell):
        cell = "-" + (debit[1] or debit[2])
    if len(cell) > _MAX_LENGTH or not (match := _UNIT.fullmatch(cell)):
        return cell, ""
    return match["sign"] + match["number"], match["before"] + match["after"]


def common_unit(units: Sequence[str]) -> str:
    """The first of a column's units. Beside a bare 950, the K of 1.2 K is only a multiple."""
    first = next(filter(None, units), "")
    return "" if first in _MULTIPLES and "" in units else first


def _convert(value: float, unit: str, wanted: str) -> float:
    if unit == wanted:
        return value
    for sizes in _UNIT_SIZES:
        if unit in sizes and wanted in sizes:
            return value * sizes[unit] / sizes[wanted]
    if unit:
        raise ValueError(unit)
    return value


def decimal_marks(cell: str) -> str:
    """The decimal marks under which a cell is a number: both for "12" and for "1,234"."""
    number, _ = split_unit(cell)
    return "".join(mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(number))


@dataclass(frozen=True)
class NumberFormat:
    """How one column writes its numbers.

    Attributes:
        unit: The unit to which the times, sizes or multiples in its cells are converted.
        missing: The user's own words or numbers for a missing value, in lower case.
    """

    decimal: str = "."
    unit: str = ""
    missing: frozenset[str] = frozenset()

    def parse(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """Parse cells, with NaN for each missing or infinite one."""
        values = self._parse_all(cells)
        values[np.isinf(values)] = np.nan
        for word in self.missing:
            with suppress(ValueError):
                values[values == self._parse_written(word)] = np.nan
        return values

    def _parse_all(self, cells: Sequence[str]) -> NDArray[np.float64]:
        if not self.unit and (self.decimal == "." or "." not in "".join(cells)):
            plain = cells if self.decimal == "." else [cell.replace(",", ".") for cell in cells]
            with suppress(ValueError):
                return np.array([cell or "nan" for cell in plain], dtype=np.float64)
        values = np.empty(len(cells))
        for position, cell in enumerate(cells):
            word = cell.strip().lower()
            try:
                absent = word in _MISSING or word in self.missing
                values[position] = math.nan if absent else self._parse_written(cell)
            except ValueError:
                raise CellError(position) from None
        return values

    def _parse_written(self, cell: str) -> float:
        notation, unit = _NOTATIONS[self.decimal], ""
        if not notation.fullmatch(cell):
            cell, unit = split_unit(cell)
            if is_truth(cell):
                return _TRUTH[cell.lower()]
            if not notation.fullmatch(cell):
                raise ValueError(cell)
        return _convert(float(cell.translate(_TO_PYTHON[self.decimal])), unit, self.unit)
