"""Decides from the times whether the rows run oldest first, newest first, or neither."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from shiftwatch_service.reader.options import ReadError, count
from shiftwatch_service.reader.table import Notes
from shiftwatch_service.reader.times import DAY

# Late rows in a log and the end of summer time step back by an hour at most, and seldom.
_SLIP = 3_600_000_000
_SLIP_SHARE = 0.05


@dataclass
class _Steps:
    """The steps in time that go one way."""

    number: int = 0
    longest: int = 0
    first_row: int = 0

    def observe(self, steps: NDArray[np.int64], rows: tuple[int, ...]) -> None:
        taken = np.flatnonzero(steps > 0)
        if taken.size:
            self.first_row = self.first_row or rows[taken[0]]
            self.number += taken.size
            self.longest = max(self.longest, int(steps.max()))


class Direction:
    """Follows the times of a file, chunk by chunk. Times that wrap go the short way round."""

    def __init__(self, *, wraps: bool) -> None:
        self._wraps = wraps
        self._forward = _Steps()
        self._back = _Steps()
        self._last: int | None = None

    def observe(self, times: NDArray[np.int64], rows: tuple[int, ...]) -> None:
        steps = np.diff(times, prepend=times[0] if self._last is None else self._last)
        if self._wraps:
            steps = (steps + DAY // 2) % DAY - DAY // 2
        self._last = int(times[-1])
        self._forward.observe(steps, rows)
        self._back.observe(-steps, rows)

    def order(self, unit: str, notes: Notes) -> Literal["file", "reverse"]:
        reverse = self._back.number > self._forward.number
        usual, odd = (self._back, self._forward) if reverse else (self._forward, self._back)
        if odd.number:
            problem = (
                f"time runs the wrong way at {count(odd.number, 'row')}, "
                f"from {unit} {odd.first_row}"
            )
            if odd.longest > _SLIP or odd.number > _SLIP_SHARE * usual.number:
                raise ReadError(
                    f"{problem}: pass --order time to sort the rows, --order file to take them "
                    "as they come, or --where COLUMN=VALUE if the file holds several series",
                    "order",
                )
            notes.add(f"Kept the rows in sequence, though {problem}; --order time sorts them.")
        if reverse:
            notes.add("The newest row comes first, so the file was read from the bottom up.")
        return "reverse" if reverse else "file"
