"""Showing how far long work has got."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from shiftwatch_service.cli.failure import tell

# Below this many bytes or points, the work is over before a bar could be read.
_LONG = 100_000
_SECONDS_BETWEEN_LINES = 10


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the amount done, which moves a bar on a terminal."""
    if total < _LONG or not sys.stderr.isatty():
        yield lambda done: None
    else:
        yield from _bar(label, total)


@contextmanager
def long_progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """The same for work that may take hours, which also writes a line now and then to a log."""
    next_line = 0.0

    def write_line(done: int) -> None:
        nonlocal next_line
        if time.monotonic() >= next_line:
            tell(f"{label}: {done:,} of {total:,}")
            next_line = time.monotonic() + _SECONDS_BETWEEN_LINES

    if sys.stderr.isatty():
        yield from _bar(label, total)
    else:
        yield write_line


def _bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        task = bars.add_task(label, total=total)
        yield lambda done: bars.update(task, completed=done)
