"""What a cell looks like, before its column's notation is known."""

from collections import Counter
from collections.abc import Iterable
from enum import Enum

from shiftwatch_service.reader import numbers, times


class Kind(Enum):
    EMPTY = "empty"
    NUMBER = "number"
    TIME = "time"
    TEXT = "text"


def kind_of(cell: str) -> Kind:
    """Classify one cell. Words for a missing value count as empty."""
    if numbers.is_missing(cell):
        return Kind.EMPTY
    if numbers.decimal_marks(cell):
        return Kind.NUMBER
    return Kind.TIME if times.is_written_time(cell) else Kind.TEXT


def kind_of_column(cells: Iterable[str]) -> Kind:
    """Classify a column.

    A third is enough for numbers or times, so that a column with many bad cells is refused by
    line rather than passed over as text.
    """
    kinds = Counter(map(kind_of, cells))
    filled = kinds.total() - kinds[Kind.EMPTY]
    if not filled:
        return Kind.EMPTY
    best = max(Kind.TIME, Kind.NUMBER, key=kinds.__getitem__)
    return best if 3 * kinds[best] >= filled else Kind.TEXT
