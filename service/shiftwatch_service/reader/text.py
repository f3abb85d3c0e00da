"""Bytes to text: finds the encoding, and refuses what is not text at all."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from shiftwatch_service.reader.options import ReadError, quote

_PIECE = 1 << 16
_MAX_LINE = 1 << 20

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF",
    b"\x93NUMPY": "a NumPy array",
    b"\x1f\x8b": "compressed",
}


class Text:
    """The text of a seekable file, which can be read from the start any number of times."""

    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        self._file = file
        self.encoding = encoding or _find_encoding(file)

    def pieces(self) -> Iterator[str]:
        """Yield the text in pieces of a bounded size, with every line end as a newline."""
        with self._open() as stream:
            piece = stream.read(_PIECE).removeprefix("\ufeff")
            while piece:
                yield piece
                piece = stream.read(_PIECE)

    def lines(self) -> Iterator[str]:
        """Yield each line, without its end."""
        rest = ""
        for piece in self.pieces():
            *lines, rest = (rest + piece).split("\n")
            yield from lines
            if len(rest) > _MAX_LINE:
                raise ReadError("a line is over a million characters long: write one point a line")
        if rest:
            yield rest

    @contextmanager
    def _open(self) -> Iterator[IO[str]]:
        self._file.seek(0)
        try:
            stream = io.TextIOWrapper(self._file, self.encoding)
        except (LookupError, ValueError):
            message = f"--encoding {quote(self.encoding)} is not known: try utf-8 or cp1252"
            raise ReadError(message, "encoding") from None
        try:
            yield stream
        except UnicodeError:
            message = f"the file is not valid {self.encoding}: name its encoding with --encoding"
            raise ReadError(message, "encoding") from None
        finally:
            if not self._file.closed:
                stream.detach()


def _find_encoding(file: IO[bytes]) -> str:
    file.seek(0)
    head = file.read(4096)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for signature, what in _SIGNATURES.items():
        if head.startswith(signature):
            raise ReadError(f"the file is {what}: save it as plain CSV or JSON first")
    if head.count(0) > max(len(head) / 500, 1):
        return _unmarked_utf16(head)
    return "utf-8" if _is_utf8(file) else "windows-1252"


def _unmarked_utf16(head: bytes) -> str:
    """In UTF-16, every second byte of a digit is zero. Other zeros mean that it is not text."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
        raise ReadError("the file is binary, not CSV or JSON")
    return "utf-16-le" if odd > even else "utf-16-be"


def _is_utf8(file: IO[bytes]) -> bool:
    file.seek(0)
    try:
        for _ in codecs.iterdecode(iter(lambda: file.read(_PIECE), b""), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True
