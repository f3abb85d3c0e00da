"""Works out from a whole column whether 03/04/25 has the day, the month or the year first."""

from collections.abc import Sequence

from shiftwatch_service.reader import times
from shiftwatch_service.reader.numbers import CellError
from shiftwatch_service.reader.options import ReadError, quote
from shiftwatch_service.reader.table import Notes


class DateOrder:
    """The evidence in the dates seen so far."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._day_first: bool | None = None
        self._unclear: str | None = None
        self._last: tuple[str, times.NumericDate] | None = None
        # The cells on either side of the first change of date.
        self._new_day: tuple[str, str] | None = None
        self._only_the_year_moved = False

    @property
    def settled(self) -> bool:
        if self._last is None:
            return True
        year_is_known = self._new_day is not None or not self._last[1].may_be_year_first
        return year_is_known and self._day_first is not None

    def observe(self, cells: Sequence[str]) -> None:
        for cell in cells:
            if (date := times.numeric_date(cell)) is None:
                continue
            if self._day_first is None and max(date.first, date.other) > 12:
                self._day_first = date.first > 12
            if date.first != date.other:
                self._unclear = self._unclear or cell
            if self._new_day is None and self._last and self._last[1] != date:
                self._new_day = (self._last[0], cell)
                self._only_the_year_moved = self._last[1]._replace(year=date.year) == date
            self._last = (cell, date)
            if self.settled:
                return

    def day_first(self, notes: Notes, *, several_a_day: bool) -> bool:
        """Settle the order. `several_a_day` says that another column has the time of day."""
        if self._last is None:
            return False
        self._check_the_year_is_last(*self._last, notes)
        if self._day_first is not None or self._unclear is None:
            return bool(self._day_first)
        # No country writes month.day.year.
        day_first = True if self._last[1].mark == "." else self._order_without_a_gap(several_a_day)
        if day_first is None:
            raise ReadError(
                f"{quote(self._unclear)} in {quote(self._column)} could have the day or the "
                "month first, and no row settles it: pass --day-first or --month-first",
                "day_first",
            )
        taken, other = ("day", "month") if day_first else ("month", "day")
        notes.add(
            f"Read {quote(self._unclear)} with the {taken} first; "
            f"--{other}-first reads it the other way."
        )
        return day_first

    def _check_the_year_is_last(self, cell: str, date: times.NumericDate, notes: Notes) -> None:
        """From 24-03-01 to 24-03-02 is more likely a day than a year."""
        if date.may_be_year_first and self._only_the_year_moved:
            raise ReadError(
                f"{quote(cell)} in {quote(self._column)} could have the year first: pass "
                "--time-format with a pattern such as '%y-%m-%d %H:%M', or if the year is last, "
                "--day-first or --month-first",
                "time_format",
            )
        if date.may_be_year_first and self._new_day is None:
            notes.add(f"Read {quote(cell)} with the year last; --time-format sets another order.")

    def _order_without_a_gap(self, several_a_day: bool) -> bool | None:
        """Rows that run through midnight reach the next day, not the next month."""
        if self._new_day is None:
            return None
        for day_first in (True, False):
            try:
                before, after = times.WrittenTime(day_first).parse(self._new_day)
            except CellError:
                return None
            if abs(after - before) < times.DAY + several_a_day:
                return day_first
        return None
