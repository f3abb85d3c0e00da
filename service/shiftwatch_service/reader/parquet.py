"""Parquet files, through pyarrow, which is optional."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import count
from typing import IO, Any

from shiftwatch_service.reader.options import ReadError, quote
from shiftwatch_service.reader.table import Notes, Row, Table

SIGNATURE = b"PAR1"
_BATCH_CELLS = 200_000
# What pandas calls an index that has no name.
_UNNAMED_INDEX = "__index_level_0__"


def parquet_table(file: IO[bytes]) -> Table:
    if find_spec("pyarrow") is None:
        raise ReadError("a Parquet file needs pyarrow: pip install 'shiftwatch[parquet]'")
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _explained():
        source = pq.ParquetFile(file)
        fields = list(_flattened(source.schema_arrow.empty_table()).schema)
    kept = [number for number, field in enumerate(fields) if _has_cells(field)]

    def rows(_: Notes) -> Iterator[Row]:
        numbers = count(1)
        with _explained():
            for batch in source.iter_batches(max(_BATCH_CELLS // len(fields), 100)):
                table = _flattened(pa.Table.from_batches([batch]))
                columns = [_cells(table.column(number)) for number in kept]
                yield from ((next(numbers), row) for row in zip(*columns, strict=True))

    left_out = [field.name for number, field in enumerate(fields) if number not in kept]
    notes = [
        f"Left out {quote(name)}, which holds no single values."
        for name in left_out
        if name != _UNNAMED_INDEX
    ]
    names = [fields[number].name.replace(_UNNAMED_INDEX, "index") for number in kept]
    return Table(names, rows, "row", notes=notes)


@contextmanager
def _explained() -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise ReadError(f"the Parquet file cannot be read: {error}") from None


def _flattened(table: Any) -> Any:
    """Make each field of a struct a column, such as `latency.p50`."""
    while (flat := table.flatten()).schema != table.schema:
        table = flat
    return table


def _has_cells(field: Any) -> bool:
    from pyarrow import types

    if field.name == _UNNAMED_INDEX and types.is_integer(field.type):
        return False
    return not (types.is_nested(field.type) or "binary" in str(field.type))


def _cells(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type) and column.type.tz:
        # Writing it in its own zone would need a database of zones.
        utc = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        return [f"{cell}Z" if cell else "" for cell in utc.to_pylist()]
    return list(column.cast(pa.string()).fill_null("").to_pylist())
