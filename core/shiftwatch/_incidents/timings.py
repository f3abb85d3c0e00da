"""How long incidents wait. By default that goes by the series' interval."""

from dataclasses import dataclass

# Changes that are detected within this many intervals are weighed together.
WINDOW_POINTS = 6
# Series that fail again within this long of their recovery are flapping.
RELAPSE_SECONDS = 3_600
# Thirty intervals, but no more than an hour if that is enough points to show a level.
_RESOLVE_SECONDS, _RESOLVE_POINTS = 3_600, (5, 30)
# Three hours, but enough points to show a level, and no more than replace a detector's baseline.
_SETTLE_SECONDS, _SETTLE_POINTS = 10_800, (36, 500)


@dataclass(frozen=True, slots=True)
class Timings:
    """In seconds.

    Attributes:
        resolve_after: How long an incident's series must stay back, so that flapping is one.
        settle_after: How long a new level must hold to be normal.
    """

    resolve_after: float | None = None
    settle_after: float | None = None

    def resolve_delay(self, interval: float, flap_gap: float) -> float:
        """`flap_gap` is how long the series had been back before they failed again, or 0."""
        if self.resolve_after is not None:
            return self.resolve_after
        fewest, most = _RESOLVE_POINTS
        return max(min(max(_RESOLVE_SECONDS, fewest * interval), most * interval), 2 * flap_gap)

    def settle_delay(self, interval: float) -> float:
        if self.settle_after is not None:
            return self.settle_after
        fewest, most = _SETTLE_POINTS
        return min(max(_SETTLE_SECONDS, fewest * interval), most * interval)
