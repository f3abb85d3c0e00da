"""What the lines above the numbers are, in a file of one column.

No other cell in the row tells a heading from a title, a unit or a damaged first value, and taking
one for another would shift every index. So a line that could be either is refused.
"""

import re

from shiftwatch_service.reader.options import Options, ReadError, quote
from shiftwatch_service.reader.table import Row

_UNIT = re.compile(
    r"[\[(].*[\])]|[%$€£°].{0,3}|\w{0,8}/\w{1,6}|units?|count|percent|ratio|ops|[rq]ps|hz"
    r"|[nuµμm]?s(?:ecs?)?|(?:nano|micro|milli)?seconds|min(?:utes)?|h|hours"
    r"|[kmgt]i?b(?:ps)?|(?:kilo|mega|giga)?b(?:ytes|its)?|[kmc]?[mgwva]",
    re.I,
)
_COMMENT = re.compile(r"#|//|```|[-=]{3}")
_DAMAGED_NUMBER = re.compile(r"[^\w\s]{0,2}\d\S*|\S\d*[.,]\d+\S*")
_ORDINAL = re.compile(r"\d+(?:st|nd|rd|th|xx)\w*|\d+\w{0,3}_\w+")  # 99th, 5xx, 1m_load
_FRACTION = re.compile(r"\s\d+[.,]\d+$")
_TITLE_WORDS = 3


def find_heading(above: list[Row], options: Options) -> tuple[Row | None, int]:
    """The heading among the rows `above` the first number, and how many of them are not data."""
    missing = {word.strip().lower() for word in options.missing}
    while above and _text(above[-1]).lower() in missing:
        above = above[:-1]
    rows = [row for row in above if not _COMMENT.match(_text(row))] or above[-1:]
    if options.header is False or not rows:
        return None, len(above)
    if len(rows) > 1 and _UNIT.fullmatch(_text(rows[-1])):
        rows.pop()
    if options.header:  # The first line is the heading, so any other is a bad value.
        return rows[0], above.index(rows[1]) if len(rows) > 1 else len(above)
    *earlier, last = rows
    line, text = last[0], _text(last)
    is_damaged = _DAMAGED_NUMBER.fullmatch(text) and not _ORDINAL.fullmatch(text)
    if earlier and (is_damaged or _FRACTION.search(text)) and not _is_title(earlier[-1], line):
        return earlier[-1], above.index(last)  # The parser refuses it, as any bad value.
    if is_damaged or (earlier and not _is_title(earlier[-1], line)):
        as_heading = f"--skip {line - 1}" if earlier else "--header"
        raise ReadError(
            f"line {line}: {quote(text)} could be the heading or a bad first value: correct it, "
            f"pass --missing {quote(text)} to count it as a missing value, or {as_heading} "
            "if it is the heading",
            "missing",
        )
    return last, len(above)


def check_first_value(row: Row, options: Options) -> None:
    """Under a heading, a dash is how tables say that a column has no unit."""
    if (text := _text(row)) in ("-", "–", "—") and text not in options.missing:
        raise ReadError(
            f"line {row[0]}: {quote(text)} could be a unit or a missing first value: remove the "
            f"line, or pass --missing={text} to count it as a point",
            "missing",
        )


def _is_title(row: Row, next_line: int) -> bool:
    words = re.sub(r"[\[(].*[\])]", "", _text(row)).split()
    return len(words) >= _TITLE_WORDS or ":" in _text(row) or next_line > row[0] + 1


def _text(row: Row) -> str:
    return " ".join(row[1]).strip()
