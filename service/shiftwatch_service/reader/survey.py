"""Learns each column's kind and notation from as many rows as it takes."""

from collections.abc import Sequence
from itertools import islice, pairwise

from shiftwatch_service.reader import numbers
from shiftwatch_service.reader.cells import Kind, kind_of_column
from shiftwatch_service.reader.date_order import DateOrder
from shiftwatch_service.reader.options import ReadError, quote
from shiftwatch_service.reader.table import Notes

_SAMPLE = 200


class Column:
    """What the cells seen so far say about one column.

    Attributes:
        sample: Its first cells that are not empty.
        decimal: The decimal mark, once a cell could be read with only one.
        dates: What its dates say about the order of their fields.
    """

    def __init__(
        self, position: int, heading: str, missing: frozenset[str], delimiter: str | None
    ) -> None:
        self.position = position
        self.heading = heading
        self.name = heading or f"column {position + 1}"
        self.kind = Kind.EMPTY
        self.sample: list[str] = []
        self.decimal: str | None = None
        self.dates = DateOrder(self.name)
        self._missing = missing
        self._delimiter = delimiter
        self._unclear_number: str | None = None
        self._has_whole_numbers = False

    @property
    def settled(self) -> bool:
        """Whether enough rows were seen. A later cell that disagrees is refused."""
        if self.kind == Kind.NUMBER:
            return self.decimal is not None or self._has_usual_points
        if self.kind == Kind.TIME:
            return self.dates.settled
        return self.kind == Kind.TEXT

    @property
    def _has_usual_points(self) -> bool:
        """In JSON and between commas, 1.234 is a fraction unless something says otherwise."""
        return self._delimiter in (",", None) and "." in (self._unclear_number or "")

    def observe(self, cells: Sequence[str]) -> None:
        if self.kind == Kind.EMPTY:
            self.sample = list(islice(filter(self._is_filled, cells), _SAMPLE))
            # Spread out, so that a run of bad cells at the top does not hide the numbers.
            spread = filter(self._is_filled, cells[:: 1 + len(cells) // _SAMPLE])
            self.kind = kind_of_column([*self.sample[:20], *spread])
        if self.kind == Kind.NUMBER:
            self._observe_numbers(cells)
        elif self.kind == Kind.TIME:
            self.dates.observe(cells)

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

    def number_format(
        self, given: str | None, elsewhere: set[str], notes: Notes
    ) -> numbers.NumberFormat:
        """Settle the notation, given --decimal and the marks that other columns use."""
        decimal = given or self.decimal or self._infer_decimal(elsewhere, notes)
        units = [numbers.split_unit(cell)[1] for cell in self.sample]
        unit = numbers.common_unit(units)
        if set(units) - {"", unit}:
            notes.add(f"Converted the units of {quote(self.name)} to {unit or 'plain numbers'}.")
        return numbers.NumberFormat(decimal, unit, self._missing)

    def _infer_decimal(self, elsewhere: set[str], notes: Notes) -> str:
        """Every cell with a mark reads like 1,234: a fraction or a thousand."""
        if (cell := self._unclear_number) is None:
            return "."
        mark = "," if "," in cell else "."
        if len(elsewhere) == 1:
            return next(iter(elsewhere))
        if self._has_usual_points:
            return "."
        # Three decimals in every row is a format. Beside 987, 1,234 may well be a thousand.
        if not self._has_whole_numbers and (mark == "." or self._delimiter == ";"):
            notes.add(f"Read {quote(cell)} as a fraction; --decimal sets the decimal mark.")
            return mark
        raise ReadError(
            f"{quote(cell)} in {quote(self.name)} could be a fraction or a thousand: "
            "give the decimal mark with --decimal , or --decimal .",
            "decimal",
        )

    def sample_numbers(self) -> list[float]:
        """The sample as numbers, or nothing if a cell of it is not a plain number."""
        try:
            return list(numbers.NumberFormat(self.decimal or ".").parse(self.sample))
        except numbers.CellError:
            return []

    def steps(self) -> set[float]:
        """The differences between neighbours in the sample."""
        return {round(after - before, 9) for before, after in pairwise(self.sample_numbers())}
