"""How much evidence a group needs for an incident, learnt from what it gives on ordinary days."""

import math
from dataclasses import dataclass

# The bar of a group that has always been quiet: one series that moved by 1.3 times its usual range.
_LEAST = 0.5
# On top of that come this many times the root mean square of the group's past sums.
_SPREADS = 3.0
# Few windows show little of the tail: with this many, that part of the bar is doubled.
_YOUNG_WINDOWS = 100
# A group that remembers more incidents than this has its bar raised in proportion.
_USUAL_INCIDENTS = 5
_MEMORY = 14 * 86_400  # seconds, or `_LEAST_MEMORY` windows if those are longer
_LEAST_MEMORY = 500


@dataclass(slots=True)
class Bar:
    """The sums of a group's past windows, incidents apart. Most windows have none.

    Attributes:
        squares, windows, incidents: Sums in which the past fades exponentially.
        until: The time up to which windows have been counted.
    """

    squares: float = 0.0
    windows: float = 0.0
    incidents: float = 0.0
    until: float | None = None

    def advance(self, time: float, window: float, history: float) -> None:
        """Count the windows up to a time, but no more than a series has been watched for."""
        elapsed = history if self.until is None else min(time - self.until, history)
        if elapsed < -history:  # a wrong clock, then or now
            self.until = time
        elif elapsed > 0:
            memory = max(_MEMORY / window, _LEAST_MEMORY)
            kept = math.exp(-elapsed / window / memory)
            self.squares *= kept
            self.incidents *= kept
            self.windows = self.windows * kept + memory * (1 - kept)
            self.until = time

    def add(self, total: float) -> None:
        self.squares += total**2

    @property
    def height(self) -> float:
        windows = self.windows + 1
        caution, spread = 1 + _YOUNG_WINDOWS / windows, math.sqrt(self.squares / windows)
        height = math.sqrt(caution) * _LEAST + caution * _SPREADS * spread
        return height * max(1, self.incidents / _USUAL_INCIDENTS)
