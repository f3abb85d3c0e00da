"""Reads JSON one value at a time, so that a long array or a file of lines is never held whole.

Numbers stay as the text that was written, like the cells of any other table.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from shiftwatch_service.reader.options import ReadError

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
# Space, commas between values, comment lines and code fences.
_GAP = re.compile(r"(?:[\s,\ufeff]+|(?://|#|```)[^\n]*(?:\n|\Z))*+")
# A value cut short fails within this many characters of the cut, unless it is in a string.
_LONGEST_TOKEN = 16


class JsonValues:
    """A cursor over JSON text that arrives in pieces."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = pieces
        self._text = ""
        self._at = 0
        self._lines_before = 0

    def peek(self) -> str:
        """Move to the next value, and return its first character, or "" at the end."""
        while True:
            gap = _GAP.match(self._text, self._at)
            end = gap.end() if gap else self._at
            if end < len(self._text) - _LONGEST_TOKEN or not self._read_more():
                self._at = end
                return self._text[end : end + 1]

    def value(self) -> Any:
        """Decode the value that `peek` found."""
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                cut = error.pos > len(self._text) - _LONGEST_TOKEN or "Unterminated" in error.msg
                if cut and self._read_more():
                    continue
                line = self._lines_before + error.lineno
                raise ReadError(f"line {line} is not valid JSON: {error.msg}") from None
            if end < len(self._text) - _LONGEST_TOKEN or not self._read_more():
                self._at = end
                return value

    def values(self) -> Iterator[Any]:
        """Yield the values up to the end of the text."""
        while self.peek():
            yield self.value()

    def items(self) -> Iterator[Any]:
        """Yield the items of the array that `peek` found."""
        self._at += 1
        while (character := self.peek()) != "]":
            if not character:
                raise ReadError("the JSON ends inside an array: the file was cut short")
            yield self.value()
        self._at += 1

    def _read_more(self) -> bool:
        """At least double the unread text, so that a large value is decoded only a few times."""
        pieces, size = [], 0
        for piece in self._pieces:
            pieces.append(piece)
            size += len(piece)
            if size >= len(self._text) - self._at:
                break
        if pieces:
            self._lines_before += self._text.count("\n", 0, self._at)
            self._text = "".join([self._text[self._at :], *pieces])
            self._at = 0
        return bool(pieces)
