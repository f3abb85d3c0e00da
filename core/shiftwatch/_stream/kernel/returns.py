"""The one test of whether a series is back, for the detector's log and for incidents."""

from shiftwatch._stream.kernel.compiler import shared_step

# A change is over once its series is nearer to the old level than to the new one.
CHANGE_LIMIT = 1 / 2
# People are told that an incident is over only when that is plain.
INCIDENT_LIMIT = 1 / 3


@shared_step
def has_returned(share_left: float, limit: float = CHANGE_LIMIT) -> bool:
    """`share_left` is the series' distance from its old level, over the move that it had made."""
    return share_left <= limit
