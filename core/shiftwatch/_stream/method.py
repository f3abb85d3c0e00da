"""What a detector asks of its method."""

from typing import Protocol

from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.events import ChangePoint
from shiftwatch._stream.kernel.state import State
from shiftwatch._stream.settings import Settings


class Method(Protocol):
    """A way to find changes: compiled work for each point, and now and then a closer look."""

    state: State
    warm_up: int

    def configure(self, settings: Settings) -> None:
        """Apply new settings that leave the state's shape as it is."""

    def advance(self, points: Floats, times: Integers, row: int) -> int:
        """Take in points from `row` on. Returns the row after one to inspect, or −1 at the end."""

    def take_in(self, points: Floats, times: Integers) -> None:
        """Learn from points, and look for no change in them."""

    def inspect(self) -> ChangePoint | None:
        """Look closely at the stream, where `advance` stopped."""
