"""Takes a file through every step, to a `Series`."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Literal

from shiftwatch_service.reader.cells import Kind
from shiftwatch_service.reader.columns import describes_rows, listing
from shiftwatch_service.reader.formats import open_table
from shiftwatch_service.reader.keys import Key, find_revision_key, find_series_keys
from shiftwatch_service.reader.options import Options, ReadError, quote
from shiftwatch_service.reader.order import Direction
from shiftwatch_service.reader.parse import Parser
from shiftwatch_service.reader.series import Series
from shiftwatch_service.reader.table import Notes

_IN_MEMORY = 8 << 20
_FEW_COLUMNS = 10

# Whether the caller takes several series: never, as --by or the format names them, or as found.
Several = Literal["never", "named", "found"]


@contextmanager
def read_series(
    file: IO[bytes],
    options: Options,
    *,
    advance: Callable[[int], None] = lambda position: None,
    max_cells: int | None = None,
    several: Several = "never",
) -> Iterator[Series]:
    """Read a seekable file, or raise `ReadError`.

    Args:
        advance: Called with the position in the file, as the points are parsed.
        max_cells: Refuses a larger table, to bound the work.
    """
    notes = Notes()
    table, options = open_table(file, options, notes, only_text=max_cells is not None)
    parser = Parser(table, options, notes, max_cells)
    if options.order == "time" and parser.clock is None:
        raise ReadError("--order time needs a time column: name it with --time", "time")
    if len(parser.repeats) > 1:
        raise ReadError("--repeats takes one column", "repeats")
    keys = [Key(column, is_named=True) for column in {*parser.by, *parser.repeats}]
    if several == "found":
        keys += [Key(c) for c in parser.others if c.kind == Kind.TEXT or describes_rows(c)]
    wraps = parser.clock is not None and parser.clock.wraps
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as spool:
        series, direction = Series(parser, keys, spool), Direction(wraps=wraps)
        for chunk in parser.chunks(notes):
            times = parser.parse_times(chunk)
            direction.observe(times, chunk.rows)
            codes = [key.codes(chunk.cells[key.column.position]) for key in keys]
            series.append(times, parser.parse_values(chunk), codes)
            advance(file.tell())
        _check_values(series, notes)
        _choose_keys(series, keys, parser, options)
        if series.by and several == "never":
            column = series.by[0].column
            raise ReadError(
                f"the file holds several series, by {listing([column])}: pick one with --where "
                + quote(f"{column.name}={column.sample[0]}"),
                "where",
            )
        used = [key.column for key in (*series.by, series.revision) if key]
        parser.note_unused(used, notes)
        # Times start again with each series of a long file, and reports come in any order.
        is_sorted = parser.clock is not None and not wraps and (series.by or table.defaults)
        series.arrange(
            options.order or ("time" if is_sorted else direction.order(table.unit, notes))
        )
        series.notes = [*table.notes, *notes]
        yield series


def _check_values(series: Series, notes: Notes) -> None:
    if series.missing == len(series) * len(series.channels):
        names = ", ".join(map(quote, series.value_columns))
        raise ReadError(f"every value of {names} is missing", "columns")
    if len(series.channels) > max(len(series), _FEW_COLUMNS):
        notes.add("There are more columns than rows. Each row is read as one point.")


def _choose_keys(series: Series, keys: list[Key], parser: Parser, options: Options) -> None:
    varying = [key for key in keys if key.is_usable and len(key.values) > 1]
    series.by = [key for column in parser.by for key in varying if key.column is column]
    series.revision = next((key for key in keys if key.column in parser.repeats), None)
    if candidates := [key for key in varying if key.column in parser.others]:
        rows = series.key_rows()
        if options.repeats is None:
            series.revision = find_revision_key(rows, candidates)
        if options.by is None:
            series.by = find_series_keys(rows, candidates, series.revision)
