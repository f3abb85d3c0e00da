"""Tells a file's format from its content, since standard input has no name."""

from dataclasses import replace
from typing import IO, Any

from shiftwatch_service.reader import parquet, workbook
from shiftwatch_service.reader.delimited import delimited_table
from shiftwatch_service.reader.json_table import is_json, json_table
from shiftwatch_service.reader.options import Options, ReadError
from shiftwatch_service.reader.table import Notes, Table
from shiftwatch_service.reader.text import Text


def open_table(
    file: IO[bytes], options: Options, notes: Notes, *, only_text: bool = False
) -> tuple[Table, Options]:
    """A file's cells as text, and the options with those that its format implies.

    With `only_text`, the compressed formats are refused, as their size does not bound their work.
    """
    if options.decimal not in (None, ".", ","):
        raise ReadError("--decimal must be . or ,", "decimal")
    file.seek(0)
    signature = b"" if only_text else file.read(4)
    file.seek(0)
    if signature in workbook.SIGNATURES:
        return workbook.workbook_table(file, options), options
    if options.sheet is not None:
        raise ReadError("--sheet applies only to a spreadsheet", "sheet")
    if signature == parquet.SIGNATURE:
        return parquet.parquet_table(file), options
    text = Text(file, options.encoding)
    table = json_table(text) if is_json(text) else delimited_table(text, options)
    if text.encoding == "windows-1252" and not options.encoding:
        notes.add("The file is not UTF-8, so it was read as Windows-1252; --encoding sets another.")
    implied: dict[str, Any] = {
        name: value for name, value in table.defaults.items() if getattr(options, name) is None
    }
    return table, replace(options, **implied)
