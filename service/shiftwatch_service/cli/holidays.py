"""The value of `--holidays`: dates with commas between them, or a file of one date to a line."""

import re
from pathlib import Path

import shiftwatch as sw
from shiftwatch._interface.detection import holiday_dates
from shiftwatch_service.cli.failure import CommandError

_MAX_FILE_CHARACTERS = 2**20


def read_holidays(value: str) -> tuple[str, ...]:
    """In a file, `#` begins a comment. An empty value gives no dates."""
    is_list = re.fullmatch(r"[0-9,\s-]*", value)
    texts = re.split(r"[,\s]", value) if is_list else _lines_of(value)
    try:
        return holiday_dates(filter(None, texts)) or ()
    except sw.InputError as error:
        raise CommandError(f"--holidays: {error.reason}") from None


def _lines_of(name: str) -> list[str]:
    try:
        with Path(name).open(encoding="utf-8-sig", errors="replace") as file:
            text = file.read(_MAX_FILE_CHARACTERS + 1)
    except OSError as error:
        raise CommandError(
            "--holidays takes dates such as 2026-12-25,2027-01-01 or a file of them, and cannot "
            f"read {name}: {error.strerror}"
        ) from None
    if len(text) > _MAX_FILE_CHARACTERS:
        raise CommandError(f"--holidays: {name} is too large to be a list of dates")
    return [line.partition("#")[0].strip() for line in text.splitlines()]
