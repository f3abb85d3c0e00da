"""Spreadsheets, through python-calamine, which is optional.

A sheet becomes CSV, a line for each row, since it has the same titles, units and totals to skip.
"""

import csv
import io
from dataclasses import replace
from importlib.util import find_spec
from typing import IO

from shiftwatch_service.reader.delimited import delimited_table
from shiftwatch_service.reader.options import Options, ReadError, quote
from shiftwatch_service.reader.table import Table
from shiftwatch_service.reader.text import Text

# Those of xlsx and ods, and of xls.
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def workbook_table(file: IO[bytes], options: Options) -> Table:
    if find_spec("python_calamine") is None:
        raise ReadError("a spreadsheet needs python-calamine: pip install 'shiftwatch[xlsx]'")
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except CalamineError as error:
        raise ReadError(f"the file is an archive, or a damaged spreadsheet: {error}") from None
    names = ", ".join(map(quote, sheets))
    if options.sheet is not None and options.sheet not in sheets:
        raise ReadError(f"--sheet: no sheet {quote(options.sheet)} among {names}", "sheet")
    name = options.sheet or max(sheets, key=lambda each: sheets[each].height)
    sheet, text = sheets[name], io.StringIO()
    first_column = sheet.start[1] if sheet.start else 0
    for row in sheet.to_python(skip_empty_area=False):
        cells = [_text(cell) for cell in row[first_column:]]
        csv.writer(text).writerow(cells if any(cells) else [])
    as_csv = replace(options, delimiter=",")
    table = delimited_table(Text(io.BytesIO(text.getvalue().encode()), "utf-8"), as_csv)
    if options.sheet is None and sum(each.height > 0 for each in sheets.values()) > 1:
        table.notes.append(f"Read {quote(name)}, the longest of {names}; --sheet chooses.")
    return replace(table, unit="row")


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return str(int(cell))
    return " ".join(str(cell).splitlines())
