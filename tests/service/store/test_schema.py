"""The names and positions under which state is stored. What a release has stored never changes."""

import msgspec
import pytest
from msgspec import Struct, inspect

from shiftwatch._stored_schema import stored_names
from shiftwatch_service.backfill import journal
from shiftwatch_service.incidents.feedback import StoredFeedback
from shiftwatch_service.incidents.groups import TrackedGroup
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.incidents.state import EngineState
from shiftwatch_service.ingest.signals.workload import State
from shiftwatch_service.store.decisions import Decision
from shiftwatch_service.store.deploys import Announcement
from shiftwatch_service.store.mutes import Mute
from shiftwatch_service.store.records import Definition
from shiftwatch_service.store.workloads import Roster

DOCUMENTS = [
    *(Definition, EngineState, TrackedGroup, Record, StoredFeedback, Decision, Mute),
    *(State, Roster, Announcement, journal.Entry),
]
MAPS = {
    "Definition": "incarnation is_histogram labels settings stale_after template_tuning units",
    "TrackedGroup": "group labels last_change links muted recent_muted silences stopped",
    "Group": "ended episodes name recent threshold",
    "Threshold": "active coincidences incidents until windows",
    "Evidence": (
        "before blame change channel detected excursion history interval is_counter is_late "
        "is_resource is_spread is_symptom is_trend magnitude move noise reached reaches_users "
        "replica rollout series signal span start text unit usual"
    ),
    "Episode": (
        "announced checked end escalations first furthest held id interval left_out levels moved "
        "opened overflow pause relapsed resolution returned severity suspects threshold unheard"
    ),
    "Ending": "move time",
    "Link": "checked digest escalations incident is_announced is_muted resolved_at series severity",
    "Record": (
        "acknowledged created dismissals end escalations feedback first group_count groups id "
        "is_muted is_silence labels metrics muted_count notices open_count opened origins "
        "points_due resolution series_count severity_squares start suspects threshold timeline "
        "window"
    ),
    "timeline.Entry": "action by sinks text time",
    "StoredFeedback": "by group_count groups id is_useful moves seconds summary time",
    "Move": "is_fall key size text unit",
    "EngineState": "audience count cursor excursion_cursor feedback joinable searched unread_since",
    "Decision": "detected is_lone_point needed outcome start stream text total weight",
    "Mute": "comment end id selector start weekly",
    "Weekly": "days end start timezone",
    "Announcement": "link selector time version",
    "workload.State": "labels merger sender signals unwritten",
    "Merger": "closed intervals newest patience releases replicas step times track_count traffic",
    "Replica": "failures first has_been_up intervals labels latest release since template tracks",
    "Track": "heard interval is_live last latest measure parts rate time waiting",
    "Releases": "current rollouts",
    "Signals": "errors latency means requests slowest",
    "Slowest": "latencies odd waited",
    "Roster": "labels replicas rollouts",
    "journal.Entry": "end evidence key samples streams taught",
}
# These are stored by position, so a field may be renamed here, but not moved.
ARRAYS = {
    "RecentIncident": "id created start opened window",
    "Rollout": "version start end template link",
    "Limit": "size seconds group_count feedback",
    "Release": "template version",
    "Measure": "key role form replica family outcome seconds output unit version is_delta is_ratio",
    "Point": "series shape time values",
    "Shape": "unit min_change is_histogram",
    "Member": "labels release",
}
ENUMS = {
    "Resolution": ["no_data", "returned", "settled"],
    "Action": [
        "acknowledged",
        "escalated",
        "feedback_undone",
        "not_useful",
        "noted",
        "notified",
        "resolved",
        "useful",
    ],
    "Role": [
        "build",
        "errors",
        "histogram",
        "level",
        "mean",
        "over",
        "presence",
        "requests",
        "sum",
        "sum_and_over",
        "up",
    ],
    "Form": ["buckets", "counter", "gauge", "totals"],
    "Outcome": ["", "error", "ok", "passed_on"],
}


def types_in(part):
    if isinstance(part, inspect.Type):
        yield part
    if isinstance(part, inspect.Type | inspect.Field):
        part = msgspec.structs.astuple(part)
    for each in part if isinstance(part, tuple) else ():
        yield from types_in(each)


def stored(kind):
    """By the name of its class, each type of a kind that any document holds."""
    found = types_in(inspect.multi_type_info(DOCUMENTS))
    return {name_of(each.cls): each for each in found if isinstance(each, kind)}


def name_of(cls):
    module = cls.__module__.rpartition(".")[2]
    return f"{module}.{cls.__name__}" if cls.__name__ in ("Entry", "State") else cls.__name__


def test_maps_keep_their_names():
    assert {
        name: " ".join(sorted(field.encode_name for field in each.fields))
        for name, each in stored(inspect.StructType).items()
    } == MAPS


def test_arrays_keep_their_order():
    found = stored(inspect.NamedTupleType)
    assert {name: " ".join(each.cls._fields) for name, each in found.items()} == ARRAYS


def test_enums_keep_their_values():
    found = stored(inspect.EnumType)
    assert {name: sorted(each.cls) for name, each in found.items()} == ENUMS


def test_no_dataclass_is_stored_by_the_names_of_its_fields():
    assert stored(inspect.DataclassType) == {}


def test_a_renamed_field_keeps_its_stored_name():
    class Renamed(Struct, rename=stored_names("id", checked_at="checked")):
        id: str
        checked_at: float

    assert msgspec.json.encode(Renamed("a", 1.0)) == b'{"id":"a","checked":1.0}'


def test_a_field_cannot_be_renamed_without_its_schema():
    with pytest.raises(TypeError, match="'checked_at' is not in the stored schema"):

        class Renamed(Struct, rename=stored_names("id checked")):
            id: str
            checked_at: float
