"""Read a file of many series onto one time axis: a column for each, or a row for each sample."""

from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.reader.cells import Kind
from shiftwatch_service.reader.formats import open_table
from shiftwatch_service.reader.options import Options, ReadError, count, quote
from shiftwatch_service.reader.parse import Parser
from shiftwatch_service.reader.table import Notes

_NAME_COLUMNS = {"__name__", "name", "metric", "series", "measurement", "_field"}
_MOST_VALUES = 200_000_000  # on the common time axis, which is 1.6 GB

_Key = tuple[str, ...]


@dataclass(frozen=True)
class Recording:
    """Series that share their times, oldest first. NaN is where one has no sample."""

    times: NDArray[np.datetime64]
    series: dict[str, NDArray[np.float64]]
    notes: list[str]

    def describe(self) -> str:
        return f"{len(self.series):,} series, at {count(len(self.times), 'time')}"


def read_recording(file: IO[bytes], options: Options) -> Recording:
    """Read a seekable file, or raise `ReadError`. Its columns of text tell its series apart."""
    notes = Notes()
    table, options = open_table(file, options, notes)
    parser = Parser(table, options, notes, None)
    by = parser.by or [column for column in parser.others if column.kind == Kind.TEXT]
    parser.note_unused(by, notes)
    if parser.clock is None or not parser.clock.dated:
        raise ReadError("incidents need a column of dates and times: name it with --time", "time")
    keys: dict[_Key, int] = {}
    parts = []
    for chunk in parser.chunks(notes):
        cells = zip(chunk.rows, *(chunk.cells[each.position] for each in by), strict=True)
        codes = [keys.setdefault(tuple(map(str.strip, key)), len(keys)) for _, *key in cells]
        parts.append((chunk.rows, parser.parse_times(chunk), codes, parser.parse_values(chunk)))
    rows, stamps, owners, values = map(np.concatenate, zip(*parts, strict=True))
    times, slots = np.unique(stamps, return_inverse=True)
    # Where no two rows share a time, text is a remark, unless the rows of its values alternate.
    switches = np.count_nonzero(np.diff(owners[stamps.argsort()]))
    is_remark = len(keys) > len(stamps) / 2 or 2 * switches < len(stamps)
    if by and not parser.by and len(times) == len(stamps) and is_remark:
        notes.add("Columns of text were left out, as they do not tell series apart.")
        keys, owners = {(): 0}, np.zeros_like(owners)
    _check_repeats(slots * len(keys) + owners, rows, table.unit)
    if len(times) * len(keys) * values.shape[1] > _MOST_VALUES:
        raise ReadError("the series share too few of their times: pick some with --where", "where")
    grid = np.full((len(keys), values.shape[1], len(times)), np.nan)
    grid[owners, :, slots] = values
    series: dict[str, NDArray[np.float64]] = {}
    for key, columns in zip(keys, grid, strict=True):
        labels = dict(zip((each.name for each in by), key, strict=False))
        for column, own in zip(parser.values, columns, strict=True):
            name = _name(column.name, labels, is_only_column=len(columns) == 1)
            if series.setdefault(name, own) is not own:
                raise ReadError(f"two series are named {quote(name)}: choose with --columns")
    return Recording((times * 1000).view("datetime64[ns]"), series, [*table.notes, *notes])


def _check_repeats(cells: NDArray[np.int64], rows: NDArray[np.int64], unit: str) -> None:
    order = np.argsort(cells, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(cells[order]) == 0)):
        first, second = rows[order[repeats[0] : repeats[0] + 2]]
        raise ReadError(
            f"{unit} {second} has the time of {unit} {first}, and no text that tells them apart: "
            "pick one series with --where",
            "where",
        )


def _name(column: str, labels: dict[str, str], *, is_only_column: bool) -> str:
    """As Prometheus writes it: ``value{host="web-1"}``."""
    naming = next((label for label in labels if label.lower() in _NAME_COLUMNS), None)
    if naming:
        column = labels[naming] if is_only_column else f"{labels[naming]}_{column}"
    pairs = [
        f'{"_".join(label.split())}="{value.replace(chr(34), chr(39))}"'
        for label, value in labels.items()
        if value and label != naming
    ]
    return f"{column}{{{','.join(pairs)}}}" if pairs else column
