"""Opens the file that a command was given, and says how it was read."""

import gzip
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.analysis.findings import SettingError, settings_for
from shiftwatch_service.cli.failure import CommandError, tell
from shiftwatch_service.cli.options import Given
from shiftwatch_service.cli.progress import progress
from shiftwatch_service.reader import (
    Options,
    ReadError,
    Recording,
    Series,
    Several,
    read_recording,
    read_series,
)

_GZIP = b"\x1f\x8b"


def file_label(name: str) -> str:
    return "standard input" if name == "-" else name


@contextmanager
def open_series(name: str, reading: Given, several: Several = "never") -> Iterator[Series]:
    """Read a path, or standard input for "-"."""
    with ExitStack() as stack:
        with _explained(name):
            file = _open_seekable(name, stack)
            with progress("Reading", file.seek(0, 2)) as advance:
                reader = read_series(file, Options(**reading), advance=advance, several=several)
                series = stack.enter_context(reader)
        _introduce(name, series)
        yield series


def load_recording(name: str, reading: Given) -> Recording:
    """Read a file of many series."""
    with ExitStack() as stack, _explained(name):
        recording = read_recording(_open_seekable(name, stack), Options(**reading))
    _introduce(name, recording)
    return recording


def load_columns(name: str, reading: Given) -> dict[str, NDArray[np.float64]]:
    """The same, or else the columns of a file that has no dates."""
    with ExitStack() as stack, _explained(name):
        file = _open_seekable(name, stack)
        try:
            recording = read_recording(file, Options(**reading))
        except ReadError as error:
            if error.option != "time" or reading.get("time") not in (None, "none"):
                raise
            file.seek(0)
            series = stack.enter_context(read_series(file, Options(**reading)))
            _introduce(name, series)
            return dict(zip(series.channels, series.block(0, len(series)).values.T, strict=True))
    _introduce(name, recording)
    return recording.series


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (ReadError, EOFError, zlib.error) as error:
        raise CommandError(f"{file_label(name)}: {error}") from None
    except OSError as error:
        raise CommandError(f"cannot read {file_label(name)}: {error.strerror or error}") from None


def _introduce(name: str, contents: Series | Recording) -> None:
    tell(f"{file_label(name)}: {contents.describe()}")
    for note in contents.notes:
        tell(f"Note: {note}")


@contextmanager
def explained_settings() -> Iterator[None]:
    try:
        yield
    except SettingError as error:
        raise CommandError(str(error)) from None


def detector_settings(series: Series, given: Given) -> Given:
    with explained_settings():
        return settings_for(series, given)


def _open_seekable(name: str, stack: ExitStack) -> IO[bytes]:
    """The reader makes several passes, so a pipe or a gzip file is copied to a temporary one."""

    def copy(source: IO[bytes] | gzip.GzipFile) -> IO[bytes]:
        target = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source, target)
        target.seek(0)
        return target

    if name == "-" and not sys.stdin:
        raise CommandError("standard input is closed")
    file = copy(sys.stdin.buffer) if name == "-" else stack.enter_context(Path(name).open("rb"))  # noqa: SIM115
    if not file.seekable():
        file = copy(file)
    compressed = file.read(len(_GZIP)) == _GZIP
    file.seek(0)
    return copy(gzip.GzipFile(fileobj=file, mode="rb")) if compressed else file
