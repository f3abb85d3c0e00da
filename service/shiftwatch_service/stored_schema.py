"""The names under which the fields of the service's state are stored.

A stored name never changes. `shiftwatch/_stored_schema.py` has the library's classes, and says how
to rename or add a field.
"""

from shiftwatch._interface.storage import stored_names

# Streams.
DEFINITION = stored_names(
    "incarnation settings labels template_tuning units stale_after is_histogram"
)

# Incidents.
ENGINE_STATE = stored_names(
    "cursor excursion_cursor unread_since joinable",
    silences_searched_at="searched",
    incident_count="count",
    audience_digest="audience",
    feedback_revision="feedback",
)
TRACKED_GROUP = stored_names(
    "labels group silences links last_change recent_muted",
    muted_ids="muted",
    without_data="stopped",
)
LINK = stored_names(
    "incident severity escalations resolved_at is_muted is_announced digest",
    series_count="series",
    checked_at="checked",
)
RECORD = stored_names(
    "id created start opened end resolution window is_silence groups group_count open_count "
    "series_count severity_squares labels metrics suspects escalations muted_count is_muted "
    "origins notices points_due threshold timeline acknowledged feedback dismissals",
    first_fault="first",
)
TIMELINE_ENTRY = stored_names("time action by text sinks")
STORED_FEEDBACK = stored_names("id is_useful moves group_count seconds groups summary time by")
DECISION = stored_names("stream start detected text weight is_lone_point outcome total needed")
MUTE = stored_names("id selector start end comment weekly")
WEEKLY = stored_names("days start end timezone")

# Workloads.
WORKLOAD_STATE = stored_names("labels merger signals sender unwritten")
ROSTER = stored_names("labels replicas rollouts")
ANNOUNCEMENT = stored_names("selector version time link")

# A backfill's files.
JOURNAL_ENTRY = stored_names("key samples end streams taught evidence")
