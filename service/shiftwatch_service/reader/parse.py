"""Takes a table through the survey, then parses it strictly, a chunk of rows at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.reader.cells import Kind
from shiftwatch_service.reader.columns import (
    find_clock,
    find_column,
    find_values,
    listing,
    named_keys,
    named_values,
)
from shiftwatch_service.reader.numbers import CellError, NumberFormat, decimal_marks, split_unit
from shiftwatch_service.reader.options import Options, ReadError, TooLargeError, quote
from shiftwatch_service.reader.survey import Column
from shiftwatch_service.reader.table import Notes, Row, Table
from shiftwatch_service.reader.times import zone_name

_CHUNK_CELLS = 30_000


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows: their line or record numbers, and their cells by column."""

    rows: tuple[int, ...]
    cells: list[tuple[str, ...]]


class Parser:
    """Knows which columns of a table hold the times and the values, and how each is written."""

    def __init__(self, table: Table, options: Options, notes: Notes, max_cells: int | None):
        self._table = table
        self._max_cells = max_cells
        missing = frozenset(word.strip().lower() for word in options.missing)
        self.columns = [
            Column(i, name.strip(), missing, table.delimiter) for i, name in enumerate(table.names)
        ]
        self._where = [self._condition(text) for text in options.where]
        values = named_values(self.columns, options)
        self.by = named_keys(self.columns, options.by, "by")
        self.repeats = named_keys(self.columns, options.repeats, "repeats")
        keys = [*self.by, *self.repeats]
        self._first = self._survey()
        self.clock = find_clock(self.columns, [*values, *self.by], options, notes)
        free = [column for column in self.columns if column not in keys]
        self.values = values or find_values(free, self.clock)
        taken = [*self.values, *(self.clock.columns if self.clock else [])]
        self.others = [column for column in free if column not in taken]
        self._chose_values = not values
        marks = {column.decimal for column in self.values if column.decimal}
        self._formats = [
            column.number_format(options.decimal, marks, notes) for column in self.values
        ]

    def note_unused(self, keys: Sequence[Column], notes: Notes) -> None:
        """Say which columns were left out, and if one of them may be a key after all."""
        unused = [c for c in self.others if c not in keys and (c.heading or c.kind != Kind.EMPTY)]
        if unused and self._chose_values:
            notes.add(
                f"Left out {listing(unused)}, which did not look like measurements; "
                "--columns chooses."
            )
        if not keys:
            self._warn_of_several_series(self._first, notes)

    def chunks(self, notes: Notes) -> Iterator[Chunk]:
        rows = self._table.rows(notes)
        width = max(len(self.columns), 1)
        seen = 0
        while batch := list(islice(rows, max(_CHUNK_CELLS // width, 100))):
            seen += len(batch) * width
            if self._max_cells is not None and seen > self._max_cells:
                raise TooLargeError(f"the file has more than {self._max_cells:,} cells")
            if batch := list(filter(self._is_wanted, batch)) if self._where else batch:
                numbers, cells = zip(*batch, strict=True)
                yield Chunk(numbers, list(zip(*cells, strict=True)))

    def parse_values(self, chunk: Chunk) -> NDArray[np.float64]:
        """Return the chunk's values, of shape (rows, channels)."""
        values = np.empty((len(chunk.rows), len(self.values)))
        for channel, (column, notation) in enumerate(zip(self.values, self._formats, strict=True)):
            cells = chunk.cells[column.position]
            try:
                values[:, channel] = notation.parse(cells)
            except CellError as error:
                reason, option = _why_not_a_number(cells[error.position], notation)
                where = self._locate(chunk, error.position, column.name, cells)
                raise ReadError(f"{where} {reason}", option) from None
        return values

    def parse_times(self, chunk: Chunk) -> NDArray[np.int64]:
        """Return the chunk's times in microseconds, or zeros if the file has none."""
        if self.clock is None:
            return np.zeros(len(chunk.rows), dtype=np.int64)
        parts = [chunk.cells[column.position] for column in self.clock.columns]
        cells = parts[0] if len(parts) == 1 else list(map(" ".join, zip(*parts, strict=True)))
        try:
            return self.clock.format.parse(cells)
        except CellError as error:
            reason, option = _why_not_a_time(cells[error.position])
            where = self._locate(chunk, error.position, self.clock.name, cells)
            raise ReadError(f"{where} {reason}", option) from None

    def _locate(self, chunk: Chunk, position: int, name: str, cells: Sequence[str]) -> str:
        cell = quote(cells[position]) if cells[position].strip() else "the empty cell"
        return f"{self._table.unit} {chunk.rows[position]}: {cell} in {quote(name)}"

    def _condition(self, text: str) -> tuple[int, str]:
        name, equals, value = text.partition("=")
        if not equals:
            raise ReadError(f"--where must be COLUMN=VALUE, not {quote(text)}", "where")
        return find_column(self.columns, name, "where").position, value.strip()

    def _is_wanted(self, row: Row) -> bool:
        return all(row[1][position].strip() == value for position, value in self._where)

    def _survey(self) -> Chunk:
        """Read until every column is settled, and return the first chunk."""
        first = None
        unsettled = self.columns
        for chunk in self.chunks(Notes()):
            first = first or chunk
            for column in unsettled:
                column.observe(chunk.cells[column.position])
            if not (unsettled := [column for column in unsettled if not column.settled]):
                break
        if first is None and self._where:
            raise ReadError("no row matches --where", "where")
        if first is None:
            raise ReadError("the file has no rows of data")
        for position, _ in self._where:
            self.columns[position].kind = Kind.TEXT  # A key, even where it is a number.
        return first

    def _warn_of_several_series(self, chunk: Chunk, notes: Notes) -> None:
        """A file with a row for each host and time would be read as one jumping series."""
        if self.clock is None:
            return
        times = list(zip(*(chunk.cells[c.position] for c in self.clock.columns), strict=True))
        if len(set(times)) > 0.6 * len(times):
            return
        for column in self.columns:
            keys = chunk.cells[column.position]
            if column.kind == Kind.TEXT:
                is_key = 1 < len(set(keys)) <= len(keys) / 2
            else:
                pairs = set(zip(times, keys, strict=True))
                is_key = len(pairs) == len(keys) and len(set(keys)) * len(set(times)) < 2 * len(
                    keys
                )
            if is_key and column not in self.clock.columns:
                notes.add(
                    f"Rows that share a time differ in {quote(column.name)}. If they are several "
                    f"series, pick one with --where {quote(f'{column.name}={keys[0]}')}."
                )
                return


def _why_not_a_time(cell: str) -> tuple[str, str]:
    if zone := zone_name(cell):
        return f"is in {zone}: say where with --timezone, such as Europe/Paris", "timezone"
    return (
        "is not a time that can be read: correct it, give its pattern with --time-format, or "
        "pass --time none to go by row order",
        "time_format",
    )


def _why_not_a_number(cell: str, notation: NumberFormat) -> tuple[str, str | None]:
    marks = decimal_marks(cell)
    if not marks:
        return (
            f"is not a number: correct it, pass --missing {quote(cell.strip())} to count it as "
            "a missing value, or choose other --columns",
            "missing",
        )
    if notation.decimal not in marks:
        return f"does not fit the decimal mark {notation.decimal!r}: see --decimal", "decimal"
    return f"is in {split_unit(cell)[1]}, unlike the rows above: export plain numbers", None
