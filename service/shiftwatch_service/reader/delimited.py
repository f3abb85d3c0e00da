"""CSV, TSV and their relatives."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

from shiftwatch_service.reader.cells import Kind, kind_of
from shiftwatch_service.reader.layout import Layout, find_layout
from shiftwatch_service.reader.options import Options, ReadError, count, quote
from shiftwatch_service.reader.table import MAX_COLUMNS, Notes, Row, Table
from shiftwatch_service.reader.text import Text

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 1 << 20
_MAX_FOOTER = 10
_DIGITS = frozenset("0123456789")
_DECORATION = re.compile(r"\s*(?:#|//|```|[|+: ]*[-=]{3})")
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|avg|mean):?", re.I)
_QUOTED = re.compile(r'"((?:[^"]++|"")*+)"')

# Starts a pass over a file's lines.
_Lines = Callable[[], Iterator[str]]


def delimited_table(text: Text, options: Options) -> Table:
    lines: _Lines = text.lines
    if _rows_are_quoted(_sample(lines, options.skip)):
        lines = partial(_unquoted_lines, text)
    try:
        layout = find_layout(_sample(lines, options.skip), options)
    except csv.Error as error:
        raise ReadError(f"the file is not CSV: {error}") from None
    if layout.width > MAX_COLUMNS:
        raise ReadError(f"the header has over {MAX_COLUMNS:,} columns")
    notes = []
    if layout.skipped:
        line, cells = layout.skipped[0]
        notes.append(
            f"Skipped {count(len(layout.skipped), 'line')} above the data, "
            f"from line {line}: {quote(' '.join(cells).strip())}."
        )
    rows = partial(_rows, lines, layout, options.keep_blank)
    return Table(layout.header or [""] * layout.width, rows, "line", layout.delimiter, notes)


def _sample(lines: _Lines, skip: int) -> list[tuple[int, str]]:
    """The first lines that are not blank, with their numbers."""
    sample: list[tuple[int, str]] = []
    size = 0
    for number, line in enumerate(lines(), 1):
        if number > skip and line.strip():
            sample.append((number, line))
            size += len(line)
            if len(sample) == _SAMPLE_LINES or size > _SAMPLE_CHARACTERS:
                break
    return sample


def _rows_are_quoted(sample: list[tuple[int, str]]) -> bool:
    """Whether a spreadsheet held each row in a single cell, and saved it as one."""
    matches = [_QUOTED.fullmatch(line) for _, line in sample[len(sample) // 2 :]]
    return bool(matches) and all(
        match and not {",", ";", "\t"}.isdisjoint(match[1]) and kind_of(match[1]) != Kind.NUMBER
        for match in matches
    )


def _unquoted_lines(text: Text) -> Iterator[str]:
    for line in text.lines():
        match = _QUOTED.fullmatch(line)
        yield match[1].replace('""', '"') if match else line


def _split_rows(lines: _Lines, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its first line, and no cells for a blank line."""
    padding = " \t" if layout.delimiter == " " else " "
    reader = csv.reader(
        (line.strip(padding) for line in islice(lines(), layout.start - 1, None)),
        delimiter=layout.delimiter,
        skipinitialspace=True,
        strict=True,
    )
    line = layout.start
    try:
        for cells in reader:
            yield line, cells
            line = layout.start + reader.line_num
    except csv.Error as error:
        raise ReadError(f"line {line} has a quotation mark out of place ({error})") from None


def _rows(lines: _Lines, layout: Layout, keep_blank: bool, notes: Notes) -> Iterator[Row]:
    """Yield rows of the table's width. Blank rows and totals wait to see if data follows."""
    width = layout.width
    blanks = range(0)
    footer: list[Row] = []
    for line, cells in _split_rows(lines, layout):
        if len(cells) != width or cells[0][:1] not in _DIGITS:
            if _is_blank(cells):
                blanks = range(line - len(blanks), line + 1)
                continue
            if _is_not_data(cells, layout, line, notes):
                continue
            if len(footer) < _MAX_FOOTER and _may_be_footer(cells, width):
                footer.append((line, cells))
                continue
        if footer:
            yield from (_fit(row, layout, notes) for row in footer)
            footer = []
        if blanks:
            yield from _blank_rows(blanks, width, keep_blank, notes)
            blanks = range(0)
        yield (line, cells) if len(cells) == width else _fit((line, cells), layout, notes)
    for line, below in footer:
        notes.add(f"Skipped line {line}, below the data: {quote(' '.join(below).strip())}.")


def _is_blank(cells: list[str]) -> bool:
    """A lone pair of quotes is how a file of one column writes an empty cell."""
    return cells != [""] and not "".join(cells).strip()


def _blank_rows(lines: range, width: int, keep: bool, notes: Notes) -> Iterator[Row]:
    for line in lines:
        if keep:
            yield line, [""] * width
        else:
            note = "Skipped {count}, from line {line}; --keep-blank counts them as missing points."
            notes.tally("blank row", note, line)


def _is_not_data(cells: list[str], layout: Layout, line: int, notes: Notes) -> bool:
    """Skip comments, rules, and the header again where files were joined."""
    if layout.header and [cell.strip("\ufeff ") for cell in cells] == layout.header:
        notes.tally("repeated header", "Skipped {count}, from line {line}.", line)
        return True
    first = cells[0] or "".join(cells)
    if (
        _DECORATION.match(first)
        and kind_of(first) == Kind.TEXT
        and (len(cells) != layout.width or Kind.NUMBER not in map(kind_of, cells))
    ):
        notes.tally("comment line", "Skipped {count}, from line {line}.", line)
        return True
    return False


def _may_be_footer(cells: list[str], width: int) -> bool:
    first = next((cell.strip() for cell in cells if cell.strip()), "")
    alone = len(cells) == 1 < width
    return bool(_TOTAL.fullmatch(first)) or (alone and kind_of(first) in (Kind.TEXT, Kind.EMPTY))


def _fit(row: Row, layout: Layout, notes: Notes) -> Row:
    line, cells = row
    extra: Sequence[str] = cells[layout.width :]
    if "".join(extra).strip():
        hint = ""
        if layout.delimiter == ",":
            hint = ": a comma inside a number or a name needs quotes around the cell"
        raise ReadError(f"line {line} has {len(cells)} cells, not {layout.width}{hint}")
    if len(cells) < layout.width:
        notes.tally("short row", "Read {count} as ending in empty cells, from line {line}.", line)
    return line, [*cells[: layout.width], *[""] * (layout.width - len(cells))]
