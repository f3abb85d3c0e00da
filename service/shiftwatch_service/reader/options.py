"""What the user can say about a file, and how the reader asks when they must."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the command-line option of the same name. None leaves it to the reader."""

    columns: str | None = None
    time: str | None = None
    time_format: str | None = None
    day_first: bool | None = None
    timezone: str | None = None
    order: Literal["file", "reverse", "time"] | None = None
    where: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    keep_blank: bool = False
    decimal: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip: int = 0
    encoding: str | None = None
    sheet: str | None = None
    by: str | None = None
    repeats: str | None = None


class ReadError(ValueError):
    """A file that cannot be read, or that can be read in more than one way.

    Attributes:
        option: The field of `Options` that would settle it, if any would.
    """

    def __init__(self, message: str, option: str | None = None) -> None:
        super().__init__(message, option)
        self.message = message
        self.option = option

    def __str__(self) -> str:
        return self.message


class TooLargeError(ReadError):
    """The table has more cells than the caller allows."""


def quote(text: str) -> str:
    """Show a user's text in a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def count(number: int, noun: str) -> str:
    """Say "1 row" or "2,500 rows"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
