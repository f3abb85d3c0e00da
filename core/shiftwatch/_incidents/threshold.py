"""How much evidence a group needs for an incident, learnt from how restless it is."""

import math

from msgspec import Struct

from shiftwatch import _stored_schema

# The threshold of a group that has always been quiet: one series at 1.65 times its extremes.
_QUIET_THRESHOLD = 0.5
# It rises with the logarithm of how often series give evidence together, as the largest of many
# chance sums does. One coincidence in this many windows adds `_RISE` × log 2.
_RISE, _WINDOWS_PER_COINCIDENCE = 0.8, 20
# One burst counts for at most this many series, so that a wide outage does not hide the next.
_MOST_TOGETHER = 100
# Few windows show little of the tail: with this many, the threshold is √2 times as high.
_YOUNG_WINDOWS = 50
# A group that remembers more incidents than this has its threshold raised in proportion.
_USUAL_INCIDENTS = 10
_MEMORY = 14 * 86_400  # seconds; for coincidences, `_LEAST_MEMORY` windows if those are longer
_LEAST_MEMORY = 500


class Threshold(Struct, rename=_stored_schema.THRESHOLD):
    """Counts of a group's past. The size of its faults has no part in them.

    Attributes:
        coincidences, windows, incidents: Counts in which the past fades exponentially.
        until: The time up to which windows have been counted.
        active: When each series of the last window gave its evidence.
    """

    coincidences: float = 0.0
    windows: float = 0.0
    incidents: float = 0.0
    until: float | None = None
    active: dict[str, float] = {}

    def advance(self, time: float, window: float, history: float) -> None:
        """Count the windows up to a time, but no more than a series has been watched for."""
        self.active = {name: at for name, at in self.active.items() if abs(time - at) <= window}
        elapsed = history if self.until is None else min(time - self.until, history)
        if elapsed < -history:  # a wrong clock, then or now
            self.until = time
        elif elapsed > 0:
            memory = max(_MEMORY / window, _LEAST_MEMORY)
            kept = math.exp(-elapsed / window / memory)
            self.coincidences *= kept
            self.incidents *= math.exp(-elapsed / _MEMORY)
            self.windows = self.windows * kept + memory * (1 - kept)
            self.until = time

    def count(self, series: str, time: float) -> None:
        """Note a series' evidence, which is a coincidence if another has just given some."""
        if series in self.active or len(self.active) < _MOST_TOGETHER:
            self.coincidences += bool(self.active) and series not in self.active
            self.active[series] = time

    def merge(self, other: "Threshold") -> None:
        """Take in what was learnt from another record of the same time. Twice is as once."""
        self.coincidences = max(self.coincidences, other.coincidences)
        self.windows = max(self.windows, other.windows)
        self.incidents = max(self.incidents, other.incidents)
        self.until = other.until if self.until is None else self.until

    @property
    def value(self) -> float:
        rise = _RISE * math.log1p(_WINDOWS_PER_COINCIDENCE * self.coincidences / (self.windows + 1))
        return self.for_signals * (_QUIET_THRESHOLD + rise) / _QUIET_THRESHOLD

    @property
    def for_signals(self) -> float:
        """What a workload's signals need by themselves, however restless its other series are."""
        caution = math.sqrt(1 + _YOUNG_WINDOWS / (self.windows + 1))
        return caution * _QUIET_THRESHOLD * max(1, self.incidents / _USUAL_INCIDENTS)

    def set_rise(self, rise: float) -> None:
        """Assume the coincidences that put it this far above the least, as far as any could."""
        highest = math.log1p(_WINDOWS_PER_COINCIDENCE * _MOST_TOGETHER)
        rate = math.expm1(min(rise / _RISE, highest)) / _WINDOWS_PER_COINCIDENCE
        self.coincidences = rate * (self.windows + 1)
