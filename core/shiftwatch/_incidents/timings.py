"""How long incidents wait. By default that goes by the series' interval."""

from dataclasses import dataclass

# Changes that are detected within this many intervals are weighed together.
WINDOW_POINTS = 6
_CALM_POINTS = 30
# Three hours, but enough points to show a level, and no more than replace a detector's baseline.
_SETTLING_SECONDS, _SETTLING_POINTS = 10_800, (36, 500)


@dataclass(frozen=True, slots=True)
class Timings:
    """In seconds.

    Attributes:
        resolve_after: How long an incident's series must stay back, so that flapping is one.
        settle_after: How long a new level must hold to be normal.
    """

    resolve_after: float | None = None
    settle_after: float | None = None

    def calming(self, interval: float) -> float:
        return _CALM_POINTS * interval if self.resolve_after is None else self.resolve_after

    def settling(self, interval: float) -> float:
        if self.settle_after is not None:
            return self.settle_after
        fewest, most = _SETTLING_POINTS
        return min(max(_SETTLING_SECONDS, fewest * interval), most * interval)
