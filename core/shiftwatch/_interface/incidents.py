"""From changes to incidents.

A change becomes `Evidence`, and `judged` says whether it shows harm. Its `Group` adds it up with
other evidence, and opens an `Episode` above a `Threshold`. An episode reads its series' `Points`
until it resolves. The episodes of several groups are one incident if that `admits` them.
"""

from shiftwatch._incidents.episode import MOST_SUSPECTS, Episode, Resolution, first_fault_after
from shiftwatch._incidents.evidence import Evidence, ranked, total_weight
from shiftwatch._incidents.feedback import Feedback, Limit, dismissal, limits_from, moves_of
from shiftwatch._incidents.group import Group, Policy, Weighing, measured_from_open
from shiftwatch._incidents.harm import Harmless, Past, judged, past_needed_since
from shiftwatch._incidents.joining import (
    GROUP_WAIT_SECONDS,
    MOST_JOINABLE,
    admits,
    began_with,
    wait_for_cause,
)
from shiftwatch._incidents.readings import Points, Reader, points_read, rates_of, resumption
from shiftwatch._incidents.replay import replay
from shiftwatch._incidents.threshold import Threshold
from shiftwatch._incidents.timings import WINDOW_POINTS, Timings
from shiftwatch._workloads.meanings import Harm, has_known_meaning

__all__ = [
    # Evidence, and whether it shows harm.
    "Evidence",
    "ranked",
    "total_weight",
    "judged",
    "Harmless",
    "Past",
    "past_needed_since",
    "Harm",
    "has_known_meaning",
    # One group. `replay` runs it through a finished stretch of time.
    "Group",
    "Policy",
    "Weighing",
    "measured_from_open",
    "Threshold",
    "Timings",
    "WINDOW_POINTS",
    "replay",
    # One episode, and the points that its checks read.
    "Episode",
    "Resolution",
    "MOST_SUSPECTS",
    "first_fault_after",
    "Points",
    "Reader",
    "points_read",
    "rates_of",
    "resumption",
    # Episodes of several groups as one incident.
    "admits",
    "began_with",
    "wait_for_cause",
    "GROUP_WAIT_SECONDS",
    "MOST_JOINABLE",
    # Feedback: an incident's moves give limits, within which a later episode is dismissed.
    "Feedback",
    "moves_of",
    "Limit",
    "limits_from",
    "dismissal",
]
