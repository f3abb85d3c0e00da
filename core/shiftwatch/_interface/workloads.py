"""From labelled series to workloads and their signals.

`input_of` gives a series its part in a workload. A `Merger` lines up the samples of all replicas
into an `Interval` for each scrape, from which `Signals` makes the points that detectors watch.
"""

from shiftwatch._workloads.counters import counters_among, is_counter_name
from shiftwatch._workloads.deploys import LONGEST_LAG, Release, Rollout
from shiftwatch._workloads.identity import (
    Workload,
    group_of,
    replica_of,
    service_of,
    signals_of,
    without_replica,
    workload_of,
)
from shiftwatch._workloads.inputs import Form, Input, Measure, Pairs, Role, input_of, key_of
from shiftwatch._workloads.merging import Merger, Sample
from shiftwatch._workloads.odd_replicas import odd_replicas
from shiftwatch._workloads.places import WORKLOAD_LABEL
from shiftwatch._workloads.recording import Column, merge_columns
from shiftwatch._workloads.signals import Point, Shape, Signals, is_watched
from shiftwatch._workloads.tallies import Interval, Tally, by_replica, total_of

__all__ = [
    # What a series is of, by its labels.
    "Workload",
    "workload_of",
    "service_of",
    "replica_of",
    "group_of",
    "signals_of",
    "without_replica",
    "WORKLOAD_LABEL",
    "Pairs",
    "is_counter_name",
    "counters_among",
    # Its part in the signals.
    "Input",
    "input_of",
    "Measure",
    "Form",
    "Role",
    "key_of",
    # Merging samples as they come, or whole columns of a history.
    "Merger",
    "Sample",
    "Column",
    "merge_columns",
    # What each replica did in an interval.
    "Interval",
    "Tally",
    "by_replica",
    "total_of",
    "odd_replicas",
    # The points of signals.
    "Signals",
    "Point",
    "Shape",
    "is_watched",
    # Deploys.
    "Release",
    "Rollout",
    "LONGEST_LAG",
]
