"""Finds the table in the first lines of delimited text: its delimiter, header and first row."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from shiftwatch_service.reader import single_column
from shiftwatch_service.reader.cells import Kind, kind_of, kind_of_column
from shiftwatch_service.reader.columns import names_a_time
from shiftwatch_service.reader.options import Options, ReadError, quote
from shiftwatch_service.reader.table import MAX_COLUMNS, Row

# Stands for the delimiter of a file with one column.
NO_DELIMITER = "\x1f"
# In order of preference, when two explain the file equally well.
_DELIMITERS = ("\t", ";", "|", ",", NO_DELIMITER, " ")
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.I)
_DECIMAL_COMMA = re.compile(r"\s*([+-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?\s*")
_FRACTION = re.compile(r"(?:^|[\s~<>])-?\d+[.,]\d+$")
_UNIT_CELL = re.compile(r"|[\[(].*[\])]|[^a-zA-Z]*|.*[°%/].*|[a-zA-Z]{1,3}|units?")


@dataclass(frozen=True)
class Layout:
    """Where the table is.

    Attributes:
        header: The column names as written, or None.
        width: The number of columns.
        start: The line number of the first row of data.
        skipped: The rows above that which are not the header.
    """

    delimiter: str
    header: list[str] | None
    width: int
    start: int
    skipped: list[Row]


def split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Split each line on its own, so that a stray quote cannot swallow the lines after it."""
    for line in lines:
        if delimiter == " ":
            line = line.strip()
        yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def find_layout(numbered: list[tuple[int, str]], options: Options) -> Layout:
    """Lay out a file from its first lines and their numbers."""
    delimiter = _given_delimiter(options.delimiter)
    if numbered and (declared := _SEP_LINE.fullmatch(numbered[0][1].strip(" "))):
        delimiter = delimiter or _given_delimiter(declared[1])
        numbered = numbered[1:]
    if not numbered:
        raise ReadError("the file is empty")
    texts = [line for _, line in numbered]
    delimiter = delimiter or _find_delimiter(texts, options)
    rows: list[Row] = [
        (number, cells)
        for (number, _), cells in zip(numbered, split(texts, delimiter), strict=True)
        if any(cells)
    ]
    if not rows:
        raise ReadError("the file is empty")
    return _find_header(rows, delimiter, options)


def _given_delimiter(given: str | None) -> str | None:
    delimiter = _SPELLED.get(given or "", given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        message = f"--delimiter must be one character, tab or space, not {quote(delimiter)}"
        raise ReadError(message, "delimiter")
    return delimiter


def _find_delimiter(lines: list[str], options: Options) -> str:
    """Take the delimiter that leaves the most digits inside whole numbers and times."""
    sample = lines[-30:]

    def digits_explained(delimiter: str) -> int:
        if delimiter != NO_DELIMITER and 2 * sum(delimiter in x for x in sample) < len(sample):
            return -1
        cells = (cell for row in split(sample, delimiter) for cell in row[:MAX_COLUMNS])
        return sum(sum(map(str.isdigit, cell)) for cell in cells if kind_of(cell) != Kind.TEXT)

    scores = {delimiter: digits_explained(delimiter) for delimiter in _DELIMITERS}
    # Spaces also part the words of a cell, so they give way to any mark unless there are no words.
    has_marks = any(scores[d] >= 0 for d in _DELIMITERS if d not in (" ", NO_DELIMITER))
    if has_marks and Kind.TEXT in map(kind_of, sample[-1].split()[:MAX_COLUMNS]):
        del scores[" "]
    best = max(scores, key=scores.__getitem__)
    return NO_DELIMITER if best == "," and _commas_are_decimal(lines, options) else best


def _commas_are_decimal(lines: list[str], options: Options) -> bool:
    """Tell one column of numbers like 12,5 from two columns of whole numbers."""
    matches = [_DECIMAL_COMMA.fullmatch(line) for line in lines]
    start = next((i for i, match in enumerate(matches) if match), None)
    if start is None or options.decimal == ".":
        return False
    numbers = [match for match in matches if match]
    others = sum("," in x for x, m in zip(lines[start:], matches[start:], strict=True) if not m)
    if others > len(numbers) / 10 or (start and "," in lines[start - 1]):
        return False
    if options.decimal == "," or any(re.match(r"0\d", match[2] or "") for match in numbers):
        return True
    steps = {int(b[1][:18]) - int(a[1][:18]) for a, b in pairwise(numbers)}
    if all(step > 0 for step in steps) or all(step < 0 for step in steps):
        return False
    if start:
        return True
    raise ReadError(
        f"{quote(lines[0])} could be one number or two: pass --decimal , if the comma is a "
        "decimal mark, or --delimiter , if it separates columns",
        "decimal",
    )


def _find_header(rows: list[Row], delimiter: str, options: Options) -> Layout:
    has_header = options.header
    body = [cells for _, cells in rows[len(rows) // 2 :][-40:]]
    width = Counter(len(cells) for cells in body).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise ReadError(f"the file has over {MAX_COLUMNS:,} columns: write one point a line")
    kinds = [kind_of_column(row[i] for row in body if i < len(row)) for i in range(width)]
    first = _first_data_row(rows, kinds)
    if first == 0 and (has_header or (has_header is None and _numbers_the_columns(rows))):
        first = 1
    if first >= len(rows):
        raise ReadError("the file has a header but no rows of data")
    # A wider heading has columns that are empty in the rows seen.
    has_one_heading = not first or not any(rows[first - 1][1][1:])
    if kinds == [Kind.NUMBER] + [Kind.EMPTY] * (width - 1) and has_one_heading:
        chosen, first = single_column.find_heading(rows[:first], options)
        header = None
        if chosen:
            single_column.check_first_value(rows[first], options)
            # The width is over 1 if the lines end with a delimiter.
            header = _names([" ".join(chosen[1])]) + [""] * (width - 1)
    else:
        chosen = None if has_header is False else _choose_header(rows[:first], width)
        # A row under the header that holds numbers is a damaged point, not a row of units.
        while chosen and rows[first - 1] is not chosen and _holds_number(rows[first - 1]):
            first -= 1
        header = _names(chosen[1]) if chosen else None
        is_numbered = [row[0] for _, row in rows[first:][:2]] == ["1", "2"]
        if header and len(header) == width - 1 and is_numbered:
            header.insert(0, "")  # R gives its row numbers no heading.
    start = chosen[0] + 1 if chosen and chosen is rows[first - 1] else rows[first][0]
    skipped = [row for row in rows[:first] if row is not chosen]
    return Layout(delimiter, header, len(header) if header else width, start, skipped)


def _names(cells: Sequence[str]) -> list[str]:
    first, *others = (cell.strip() for cell in cells)
    return [first.removeprefix("#").strip(), *others]


def _first_data_row(rows: list[Row], kinds: list[Kind]) -> int:
    """Find the first row that fits the columns' kinds, then take in damaged rows above it."""
    typed = [i for i, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.TIME)]
    if not typed:
        return 1
    clocks = [i for i in typed if kinds[i] == Kind.TIME]

    def found(row: Row) -> dict[int, Kind]:
        return {i: kind_of(row[1][i]) for i in typed if i < len(row[1])}

    def fits(row: Row) -> bool:
        cells = found(row)
        return all(cells.get(i) in (kinds[i], Kind.EMPTY) for i in typed)

    def is_damaged_data(row: Row) -> bool:
        if names_a_time(row[1][0]):
            return False  # A header such as time,50,99.
        cells = found(row)
        if any(cells.get(i) == kinds[i] for i in clocks or typed):
            return True
        # With no time to go by, a row of NA is a missing point.
        return fits(row) and (not clocks or Kind.NUMBER in cells.values())

    first = next(
        (i for i, row in enumerate(rows) if fits(row) and set(found(row).values()) != {Kind.EMPTY}),
        len(rows) // 2,
    )
    while first and is_damaged_data(rows[first - 1]):
        first -= 1
    return first


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row is the 0,1,2 that pandas writes for columns without names."""
    cells = list(rows[0][1])
    names = cells[1:] if cells[0] == "" else cells
    if len(cells) < 2 or names != [str(i) for i in range(len(names))]:
        return False
    return cells[0] == "" or not any("".join(row).isdigit() for _, row in rows[1:])


def _choose_header(above: list[Row], width: int) -> Row | None:
    """Pick the column names from among titles, group names and units."""

    def merit(row: Row) -> tuple[bool, bool, bool, int, int]:
        names = {cell.strip() for cell in row[1]} - {""}
        return (
            len(row[1]) >= width and 2 * len(names) >= width and not _holds_number(row),
            len(names) > 1 and any(map(names_a_time, names)),
            not all(_UNIT_CELL.fullmatch(name) for name in names),
            min(len(names), width),
            row[0],
        )

    # A title has one cell; pandas and R leave only the first heading of a header empty.
    candidates = [row for row in above[-3:] if width == 1 or any(row[1][1:])]
    return max(candidates, key=merit, default=None)


def _holds_number(row: Row) -> bool:
    return any(
        kind_of(cell) in (Kind.NUMBER, Kind.TIME) or _FRACTION.search(cell) for cell in row[1]
    )
