"""JSON and JSON Lines: records, rows, bare numbers, columns, or a Prometheus range query."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from shiftwatch_service.reader import benchmarks, prometheus
from shiftwatch_service.reader.cells import Kind, kind_of
from shiftwatch_service.reader.json_values import JsonValues
from shiftwatch_service.reader.options import ReadError, quote
from shiftwatch_service.reader.table import MAX_COLUMNS, Notes, Row, Table
from shiftwatch_service.reader.text import Text
from shiftwatch_service.reader.times import is_written_time

_MAX_DEPTH = 8
_EPOCH_DIGITS = 10
# Unix time from 2011 to 2033, in seconds or ms.
_EPOCH = re.compile(r"1[3-9]\d{8}(?:\d{3})?(?:\.\d+)?")
_START = re.compile(
    r"(?:\s+|(?://|#|```)[^\n]*\n)*+"
    r'(?:\{|\[\s*(?:[\[\]{"]|null|NaN|-?\d[\d.eE+-]*\s*[,\]]|\Z))'
)


def is_json(text: Text) -> bool:
    """Go by the content: standard input has no name, and names are often wrong."""
    return _START.match(next(text.pieces(), "")) is not None


def json_table(text: Text) -> Table:
    try:
        return _find_table(text)
    except RecursionError:
        raise ReadError("the JSON is nested too deeply") from None


def _find_table(text: Text) -> Table:
    cursor = JsonValues(text.pieces())
    if cursor.peek() == "[":
        for _ in cursor.items():
            pass
        if not cursor.peek():
            return _records_table(partial(_array_items, text))
    else:
        document = cursor.value()
        if not cursor.peek():
            return _document_table(document)
    return _records_table(lambda: JsonValues(text.pieces()).values())


def _array_items(text: Text) -> Iterator[Any]:
    cursor = JsonValues(text.pieces())
    cursor.peek()
    return cursor.items()


def _document_table(document: dict[str, Any]) -> Table:
    """Find the series in a single object."""
    if prometheus.is_query_reply(document) or prometheus.is_query_error(document):
        return prometheus.query_table([document])
    if benchmarks.is_report(document):
        return benchmarks.report_table([document])
    arrays = _arrays(document)
    objects = {key: value for key, value in document.items() if isinstance(value, dict) and value}
    if not arrays and len(document) > 1 and all(map(_is_row_key, document)):
        return _records_table(lambda: (_keyed_row(*item) for item in document.items()))
    if not arrays and objects and all(map(_is_flat, objects.values())):
        return _keyed_columns_table(objects)
    if not arrays and len(objects) == 1:
        return _document_table(next(iter(objects.values())))
    if not arrays:
        return _records_table(lambda: [document])
    return _arrays_table(arrays)


def _arrays_table(arrays: dict[str, list[Any]]) -> Table:
    """Arrays side by side, as in an ingest body, with `columns` or `channels` naming a matrix."""
    names = arrays.pop("columns", None) or arrays.pop("channels", None) or []
    longest = max(map(len, arrays.values()), default=0)
    tags = [key for key, array in arrays.items() if len(array) < longest and _is_words(array)]
    arrays = {key: array for key, array in arrays.items() if key not in tags}
    if len({len(array) for array in arrays.values()}) != 1:
        sizes = ", ".join(f"{quote(key)} has {len(array)}" for key, array in arrays.items())
        raise ReadError(f"the JSON's arrays must have one item for each point, but {sizes}")

    def records() -> Iterator[dict[str, Any]]:
        for items in zip(*arrays.values(), strict=True):
            record: dict[str, Any] = {}
            for key, item in zip(arrays, items, strict=True):
                if isinstance(item, list) and len(item) == len(names):
                    item = dict(zip(map(str, names), item, strict=True))
                spread = isinstance(item, dict) and record.keys().isdisjoint(item)
                record |= item if spread else {key: item}
            yield record

    table = _records_table(records)
    table.notes.extend(f"Left out {quote(key)}, which is a list of words." for key in tags)
    return table


def _is_words(array: list[Any]) -> bool:
    return all(isinstance(item, str) and kind_of(item) == Kind.TEXT for item in array)


def _keyed_columns_table(columns: dict[str, dict[str, Any]]) -> Table:
    """What pandas writes by default: an object for each column, keyed by the row's index."""
    keys = dict.fromkeys(key for column in columns.values() for key in column)
    return _records_table(
        lambda: ({"": key} | {name: c.get(key) for name, c in columns.items()} for key in keys)
    )


def _is_row_key(key: str) -> bool:
    """Small numbers are left out: they may as well be the names that pandas gives columns."""
    return is_written_time(key) or (key.isdecimal() and len(key) >= _EPOCH_DIGITS)


def _keyed_row(time: str, row: Any) -> dict[str, Any]:
    return {"time": time} | (row if isinstance(row, dict) else {"value": row})


def _arrays(document: dict[str, Any]) -> dict[str, list[Any]]:
    return {key: value for key, value in document.items() if isinstance(value, list) and value}


def _is_flat(record: dict[str, Any]) -> bool:
    return not any(isinstance(value, list | dict) for value in record.values())


def _records_table(records: Callable[[], Iterable[Any]]) -> Table:
    """Find the series in a run of JSON values."""
    head = list(islice(records(), 2))
    if not head:
        raise ReadError("the JSON holds no points")
    if benchmarks.is_report(head[0]):
        return benchmarks.report_table(list(records()))
    if prometheus.is_query_reply(head[0]):
        return prometheus.query_table(list(records()))
    if prometheus.is_query_series(head[0]):
        return prometheus.query_table([{"resultType": "matrix", "result": list(records())}])
    if len(head) == 1 and isinstance(head[0], dict) and _arrays(head[0]):
        return _document_table(head[0])  # A lone record with arrays only wraps the series.
    if isinstance(head[0], dict) and any(map(_is_timeline, _arrays(head[0]).values())):
        raise ReadError(
            "each record of the JSON holds a whole series, not a point: save one of them alone"
        )
    return _fields_table(records, head[0])


def _is_timeline(array: list[Any]) -> bool:
    """Whether an array has several times, or several items with a time each."""
    return len(array) > 2 and all(
        any(is_written_time(cell) or _EPOCH.fullmatch(cell) for cell in _flatten(item).values())
        for item in array[:3]
    )


def _fields_table(records: Callable[[], Iterable[Any]], first: Any) -> Table:
    """Make a column of every field that any record has."""
    header = first if _is_header(first) else []
    start = 1 if header else 0
    fields: dict[str, None] = {}
    for record in islice(records(), start, None):
        fields |= dict.fromkeys(_flatten(record))
        if len(fields) > MAX_COLUMNS:
            raise ReadError(f"the JSON's records have over {MAX_COLUMNS:,} different fields")

    def rows(_: Notes) -> Iterator[Row]:
        for number, record in islice(enumerate(records(), 1), start, None):
            cells = _flatten(record)
            yield number, [cells.get(field, "") for field in fields]

    if isinstance(first, list):
        return Table([*header, *[""] * len(fields)][: len(fields)], rows, "record")
    return Table(list(fields), rows, "record")


def _is_header(record: Any) -> bool:
    return isinstance(record, list) and all(
        isinstance(cell, str) and cell[:1].isalpha() and cell not in ("NaN", "Infinity")
        for cell in record
    )


def _flatten(value: Any, path: str = "", depth: int = 0) -> dict[str, str]:
    """Turn a record into cells named by their path, such as `latency.p50`."""
    if value is None:
        return {path: ""} if path else {}
    if not isinstance(value, dict | list):
        return {path: str(value)}
    if depth > _MAX_DEPTH:
        raise ReadError("the JSON is nested too deeply")
    cells = {}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
        name = f"{path}.{key}" if path else str(key)
        if isinstance(item, str):
            cells[name] = item
        else:
            cells |= _flatten(item, name, depth + 1)
    return cells
