"""Follow one series through an incident: where it began, and whether it is back there."""

import numpy as np
from msgspec.structs import replace

from shiftwatch._incidents.evidence import Evidence
from shiftwatch._incidents.readings import usual_levels
from shiftwatch._stream.kernel.returns import INCIDENT_LIMIT, has_returned

# A series that rose has collapsed if it is below its old level by `INCIDENT_LIMIT` of that,
# and by this many spreads.
_COLLAPSE_SPREADS = 4
# A series is moving on if it has gone this many times as far as when it was last weighed.
FURTHER_FACTOR = 1.5
# A series has all but stopped if at most this share of it is left.
STOPPED_SHARE = 0.1


def is_away(change: Evidence, share: float | None) -> bool:
    """Whether a series is seen not to be back."""
    if share is None:
        return False
    return not has_returned(share, INCIDENT_LIMIT) or _has_collapsed(change, share * change.move)


def with_level_reached(change: Evidence, share: float | None) -> Evidence:
    """A step, with the level that it has `reached` if it has gone further or has now stopped.

    The detector may not say so, as it judges a second step by a range that the first has widened.
    The step keeps its `move`, so that it is not back until its first fault is over too.
    """
    if share is None or change.is_trend or change.is_spread:
        return change
    level = change.before + share * change.move
    is_further = (level - change.before) / (change.level - change.before) >= FURTHER_FACTOR
    has_stopped = change.move < 0 and level <= STOPPED_SHARE * change.before < change.level
    return replace(change, reached=level) if is_further or has_stopped else change


def _has_collapsed(change: Evidence, distance: float) -> bool:
    """Whether a series that rose is now far below where it began, which is no return."""
    if change.move < 0 or change.is_spread or change.spread_before is None:
        return False
    least_fall = max(INCIDENT_LIMIT * abs(change.before), _COLLAPSE_SPREADS * change.spread_before)
    return distance < -least_fall


def is_collapse(change: Evidence, first: Evidence | None) -> bool:
    """`change` is measured from the first level."""
    if first is None or change.is_lone_point or not _measures_the_same(first, change):
        return False
    return _has_collapsed(first, change.move)


def is_superseded(change: Evidence, latest: Evidence | None) -> bool:
    """Whether it is a rise from before the fall that its series is now in."""
    is_fall = latest is not None and latest.move < 0 and not latest.is_lone_point
    return bool(latest and is_fall and change.move > 0 and change.start < latest.start)


def from_first_level(change: Evidence, first: Evidence) -> Evidence:
    """A series that moves twice is back only where it was before the first move.

    If it has only gone as far again, the first move's time and words still describe it.
    """
    rollout = first.rollout or change.rollout
    whole = replace(measured_from(first, change), is_late=first.is_late, rollout=rollout)
    is_repeat = change.start > first.detected and 0 < whole.move / first.move < FURTHER_FACTOR
    is_step = not (first.is_trend or change.is_trend or first.is_lone_point)
    if is_repeat and is_step and _measures_the_same(first, change):
        return replace(whole, start=first.start, text=first.text, event=first.event)
    return whole


def measured_from(first: Evidence, change: Evidence) -> Evidence:
    before = usual_levels(first, np.array([change.detected])).item()
    move = change.before + change.move - before
    if not (move and _measures_the_same(first, change)):
        return change
    return replace(
        change,
        before=before,
        move=move,
        spread_before=first.spread_before,
        expected_levels=first.expected_levels,
    )


def _measures_the_same(first: Evidence, change: Evidence) -> bool:
    return (first.channel, first.is_spread) == (change.channel, change.is_spread)
