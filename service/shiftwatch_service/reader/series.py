"""A file's points, parsed into temporary storage and handed out oldest first."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.reader.delimited import delimited_table
from shiftwatch_service.reader.json_table import is_json, json_table
from shiftwatch_service.reader.options import Options, ReadError, count, quote
from shiftwatch_service.reader.order import Direction
from shiftwatch_service.reader.parse import Parser
from shiftwatch_service.reader.table import Notes, Table
from shiftwatch_service.reader.text import Text

_IN_MEMORY = 8 << 20
_BLOCK_VALUES = 100_000
_NAME_LENGTH = 190
_FEW_COLUMNS = 10


@dataclass(frozen=True)
class Block:
    """Consecutive points.

    Attributes:
        start: The index of the first.
        values: Shape (n, channels), with NaN where one is missing.
        times: Shape (n,), in UTC, or None if the file has no dates.
    """

    start: int
    values: NDArray[np.float64]
    times: NDArray[np.datetime64] | None


class Series:
    """The points of one file.

    Attributes:
        value_columns: The names of the columns that the values came from.
        channels: Those names made fit for a detector: short, and all different.
        time_column: The name of the column that the times came from, if any.
        missing: How many values are missing.
        notes: What was skipped or assumed, as sentences.
    """

    def __init__(self, parser: Parser, spool: IO[bytes]) -> None:
        self.value_columns = [column.name for column in parser.values]
        nameless = len(parser.values) == 1 and not parser.values[0].heading
        self.channels = ["value"] if nameless else _distinct(self.value_columns)
        self.time_column = parser.clock.name if parser.clock and parser.clock.dated else None
        self.missing = 0
        self.notes: list[str] = []
        self._spool = spool
        self._record = np.dtype([("time", "i8"), ("values", "f8", (len(self.channels),))])
        self._length = 0
        self._reversed = False
        self._ranking: NDArray[np.intp] | None = None

    def __len__(self) -> int:
        return self._length

    def describe(self) -> str:
        """Say which columns were used."""
        time = f"time from {quote(self.time_column)}" if self.time_column else "no time column"
        missing = f"; {count(self.missing, 'missing value')}" if self.missing else ""
        names = ", ".join(map(quote, self.value_columns))
        return f"{count(len(self), 'point')} of {names}; {time}{missing}"

    def block(self, start: int, stop: int) -> Block:
        """Return the points from `start` up to `stop` or the end."""
        stop = min(stop, len(self))
        if self._ranking is not None:
            records = np.concatenate([self._load(row, 1) for row in self._ranking[start:stop]])
        elif self._reversed:
            records = self._load(len(self) - stop, stop - start)[::-1]
        else:
            records = self._load(start, stop - start)
        times = (records["time"] * 1000).view("datetime64[ns]") if self.time_column else None
        return Block(start, records["values"].copy(), times)

    def blocks(self, size: int | None = None, start: int = 0) -> Iterator[Block]:
        """Yield the points from `start` on, `size` at a time."""
        size = size or _BLOCK_VALUES // len(self.channels)
        for first in range(start, len(self), size):
            yield self.block(first, first + size)

    def append(self, times: NDArray[np.int64], values: NDArray[np.float64]) -> None:
        records = np.empty(len(values), self._record)
        records["time"], records["values"] = times, values
        self._spool.write(records.tobytes())
        self._length += len(values)
        self.missing += int(np.isnan(values).sum())

    def arrange(self, order: str) -> None:
        """Set the order of the rows. Only sorting needs memory: a few numbers for each row."""
        self._reversed = order == "reverse"
        if order == "time":
            size = _BLOCK_VALUES // len(self.channels)
            times = [self._load(row, size)["time"].copy() for row in range(0, len(self), size)]
            self._ranking = np.argsort(np.concatenate(times), kind="stable")

    def _load(self, row: int, rows: int) -> NDArray[np.void]:
        self._spool.seek(row * self._record.itemsize)
        return np.frombuffer(self._spool.read(rows * self._record.itemsize), self._record)


@contextmanager
def read_series(
    file: IO[bytes],
    options: Options,
    *,
    advance: Callable[[int], None] = lambda position: None,
    max_cells: int | None = None,
) -> Iterator[Series]:
    """Read a seekable file, or raise `ReadError`.

    Args:
        advance: Called with the position in the file, as the points are parsed.
        max_cells: Refuses a larger table, to bound the work.
    """
    notes = Notes()
    table = open_table(file, options, notes)
    parser = Parser(table, options, notes, max_cells)
    if options.order == "time" and parser.clock is None:
        raise ReadError("--order time needs a time column: name it with --time", "time")
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as spool:
        series = Series(parser, spool)
        direction = Direction(wraps=parser.clock is not None and parser.clock.wraps)
        for chunk in parser.chunks(notes):
            times = parser.parse_times(chunk)
            direction.observe(times, chunk.rows)
            series.append(times, parser.parse_values(chunk))
            advance(file.tell())
        if series.missing == len(series) * len(series.channels):
            names = ", ".join(map(quote, series.value_columns))
            raise ReadError(f"every value of {names} is missing", "columns")
        if len(series.channels) > max(len(series), _FEW_COLUMNS):
            notes.add("There are more columns than rows. Each row is read as one point.")
        series.arrange(options.order or direction.order(table.unit, notes))
        series.notes = [*table.notes, *notes]
        yield series


def open_table(file: IO[bytes], options: Options, notes: Notes) -> Table:
    """A file's cells, as text."""
    if options.decimal not in (None, ".", ","):
        raise ReadError("--decimal must be . or ,", "decimal")
    text = Text(file, options.encoding)
    table = json_table(text) if is_json(text) else delimited_table(text, options)
    if text.encoding == "windows-1252" and not options.encoding:
        notes.add("The file is not UTF-8, so it was read as Windows-1252; --encoding sets another.")
    return table


def _distinct(names: list[str]) -> list[str]:
    """Number the later columns that share a name."""
    taken: dict[str, None] = {}
    for name in names:
        unique, copy = name[:_NAME_LENGTH], 1
        while unique in taken:
            copy += 1
            unique = f"{name[:_NAME_LENGTH]} ({copy})"
        taken[unique] = None
    return list(taken)
