"""The form that every file format is reduced to: named columns of text cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from shiftwatch_service.reader.options import count

MAX_COLUMNS = 20_000

# A row's line or record number, and one cell for each column.
Row = tuple[int, Sequence[str]]


class Notes:
    """What the reader skipped or assumed, for the user to check."""

    def __init__(self) -> None:
        self._said: list[str] = []
        self._tallies: dict[tuple[str, str], list[int]] = {}

    def add(self, note: str) -> None:
        self._said.append(note)

    def tally(self, noun: str, template: str, line: int) -> None:
        """Count one more `noun`, for a note whose `template` has `{count}` and `{line}`."""
        self._tallies.setdefault((noun, template), [0, line])[0] += 1

    def __iter__(self) -> Iterator[str]:
        yield from self._said
        for (noun, template), (number, line) in self._tallies.items():
            yield template.format(count=count(number, noun), line=line)


@dataclass(frozen=True)
class Table:
    """A file's columns, and a way to read its rows from the start.

    Attributes:
        names: The column names; empty where the file gives none.
        rows: Starts a pass over the rows, which reports what it skips to the notes it is given.
        unit: What a row's number counts, for messages.
        delimiter: What separates the cells, or None for JSON.
        notes: What was skipped or assumed in finding the table.
        defaults: The options that the format implies, unless the user gives others.
    """

    names: list[str]
    rows: Callable[[Notes], Iterator[Row]]
    unit: str = "line"
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    defaults: dict[str, str] = field(default_factory=dict)
