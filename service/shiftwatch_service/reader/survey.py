"""Learns each column's kind and notation from as many rows as it takes."""

from collections.abc import Sequence
from itertools import islice, pairwise

from shiftwatch_service.reader import numbers, times
from shiftwatch_service.reader.cells import Kind, kind_of_column
from shiftwatch_service.reader.options import ReadError, quote
from shiftwatch_service.reader.table import Notes

_SAMPLE = 200


class Column:
    """What the cells seen so far say about one column.

    Attributes:
        sample: Its first cells that are not empty.
        decimal: The decimal mark, once a cell could be read with only one.
        day_first: The order of day and month, once a cell could be read in only one.
    """

    def __init__(self, position: int, heading: str, missing: frozenset[str]) -> None:
        self.position = position
        self.heading = heading
        self.name = heading or f"column {position + 1}"
        self.kind = Kind.EMPTY
        self.sample: list[str] = []
        self.decimal: str | None = None
        self.day_first: bool | None = None
        self._missing = missing
        self._unclear_number: str | None = None
        self._has_whole_numbers = False
        self._unclear_date: str | None = None
        # The cells on either side of the first change of date.
        self._new_day: tuple[str, str] | None = None
        self._last_date: tuple[str, tuple[int, int, str]] | None = None

    @property
    def settled(self) -> bool:
        """Whether further rows could not change how the column is read."""
        if self.kind == Kind.NUMBER:
            return self.decimal is not None
        if self.kind == Kind.TIME:
            return self.day_first is not None or self._last_date is None
        return self.kind == Kind.TEXT

    def observe(self, cells: Sequence[str]) -> None:
        if self.kind == Kind.EMPTY:
            self.sample = list(islice(filter(self._is_filled, cells), _SAMPLE))
            # Spread out, so that a run of bad cells at the top does not hide the numbers.
            spread = filter(self._is_filled, cells[:: 1 + len(cells) // _SAMPLE])
            self.kind = kind_of_column([*self.sample[:20], *spread])
        if self.kind == Kind.NUMBER:
            self._observe_numbers(cells)
        elif self.kind == Kind.TIME:
            self._observe_dates(cells)

    def _is_filled(self, cell: str) -> bool:
        return not numbers.is_missing(cell) and cell.strip().lower() not in self._missing

    def _observe_numbers(self, cells: Sequence[str]) -> None:
        for cell in cells:
            if "." not in cell and "," not in cell:
                self._has_whole_numbers = self._has_whole_numbers or cell.isdigit()
            elif len(marks := numbers.decimal_marks(cell)) == 1:
                self.decimal = marks
                return
            elif marks:
                self._unclear_number = self._unclear_number or cell

    def _observe_dates(self, cells: Sequence[str]) -> None:
        for cell in cells:
            if (date := times.day_and_month(cell)) is None:
                continue
            first, other, _ = date
            if first > 12 or other > 12:
                self.day_first = first > 12
                return
            if first != other:
                self._unclear_date = self._unclear_date or cell
            if self._new_day is None and self._last_date and self._last_date[1] != date:
                self._new_day = (self._last_date[0], cell)
            self._last_date = (cell, date)

    def number_format(
        self, given: str | None, elsewhere: set[str], delimiter: str | None, notes: Notes
    ) -> numbers.NumberFormat:
        """Settle the notation, given --decimal and the marks that other columns use."""
        decimal = given or self.decimal or self._infer_decimal(elsewhere, delimiter, notes)
        unit = next(filter(None, (numbers.split_unit(cell)[1] for cell in self.sample)), "")
        return numbers.NumberFormat(decimal, unit, self._missing)

    def _infer_decimal(self, elsewhere: set[str], delimiter: str | None, notes: Notes) -> str:
        """Every cell with a mark reads like 1,234: a fraction or a thousand."""
        if (cell := self._unclear_number) is None:
            return "."
        mark = "," if "," in cell else "."
        if mark == "." and delimiter in (",", None):
            return "."
        if len(elsewhere) == 1:
            return next(iter(elsewhere))
        # Three decimals in every row is a format. Beside 987, 1,234 may well be a thousand.
        if not self._has_whole_numbers and (mark == "." or delimiter == ";"):
            notes.add(f"Read {quote(cell)} as a fraction; --decimal sets the decimal mark.")
            return mark
        raise ReadError(
            f"{quote(cell)} in {quote(self.name)} could be a fraction or a thousand: "
            "give the decimal mark with --decimal , or --decimal .",
            "decimal",
        )

    def infer_day_first(self, clock: "Column | None", notes: Notes) -> bool:
        """Settle the order of day and month, with `clock` as the time of day if it is apart."""
        if self.day_first is not None or self._unclear_date is None or self._last_date is None:
            return bool(self.day_first)
        # No country writes month.day.year.
        day_first = True if self._last_date[1][2] == "." else self._order_without_a_gap(clock)
        if day_first is None:
            raise ReadError(
                f"{quote(self._unclear_date)} in {quote(self.name)} could have the day or the "
                "month first, and no row settles it: pass --day-first or --month-first",
                "day_first",
            )
        taken, other = ("day", "month") if day_first else ("month", "day")
        notes.add(
            f"Read {quote(self._unclear_date)} with the {taken} first; "
            f"--{other}-first reads it the other way."
        )
        return day_first

    def _order_without_a_gap(self, clock: "Column | None") -> bool | None:
        """Rows that run through midnight reach the next day, not the next month."""
        if self._new_day is None:
            return None
        several_a_day = clock is not None and len(set(clock.sample)) > 1
        for day_first in (True, False):
            try:
                before, after = times.WrittenTime(day_first).parse(self._new_day)
            except numbers.CellError:
                return None
            if abs(after - before) < times.DAY + several_a_day:
                return day_first
        return None

    def sample_numbers(self) -> list[float]:
        """The sample as numbers, or nothing if a cell of it is not a plain number."""
        try:
            return list(numbers.NumberFormat(self.decimal or ".").parse(self.sample))
        except numbers.CellError:
            return []

    def steps(self) -> set[float]:
        """The differences between neighbours in the sample."""
        return {after - before for before, after in pairwise(self.sample_numbers())}
