"""Which incidents are alike, and which are total outages."""

import numpy as np
import pytest
from msgspec.structs import replace

from shiftwatch._incidents.episode import Episode
from shiftwatch._incidents.evidence import Evidence
from shiftwatch._incidents.feedback import Feedback, dismissal, limits_from, moves_of
from shiftwatch._incidents.group import Policy
from shiftwatch._incidents.readings import Points
from shiftwatch._incidents.timings import Timings
from shiftwatch._incidents.watched import labels_of

POD = 'container_memory_usage_bytes{{pod="cart-7d9f5c6b8-{}",container="{}",id="/{}",node="{}"}}'


def episode(series, before, after, unit=""):
    times = {"start": 1000, "detected": 1015, "interval": 15, "seconds_watched": 1e6}
    change = Evidence(
        series=series, before=before, move=after - before, magnitude=9, unit=unit, text="", **times
    )
    return Episode.open("", [change], 0.5, change.detected)


def is_held_back(first, second):
    def labels(change):
        return labels_of(change.series)

    moves = moves_of(first.suspects, labels, is_useful=False)
    limits = limits_from([Feedback(id="", is_useful=False, moves=moves)])
    return dismissal(second, limits, labels, Policy()) is not None


@pytest.mark.parametrize(
    ("series", "mild", "total", "unit"),
    [
        ("up", None, (1, 0), ""),
        ("workload:availability", (1, 0.6), (1, 0.5), "ratio"),
        ("workload:errors", (0, 0.45), (0, 0.55), "ratio"),
        ("error_percent", (0, 45), (0, 55), "percent"),
        ("workload:traffic", (100, 12), (100, 9), "/s"),
        ("node_network_receive_bytes_total", (100, 12), (100, 9), ""),
        ("orders", (100, 12), (100, 0), ""),
    ],
)
def test_a_total_outage_pages_after_any_feedback(series, mild, total, unit):
    outage = episode(series, *total, unit)
    assert not is_held_back(outage, outage)
    if mild:
        assert is_held_back(lesser := episode(series, *mild, unit), lesser)
        assert not is_held_back(lesser, outage)


@pytest.mark.parametrize(
    ("series", "before", "first", "later"), [("orders", 100, 15, 0), ("workload:errors", 0, 0.4, 1)]
)
def test_what_is_held_back_pages_once_its_points_show_an_outage(series, before, first, later):
    """The detector may give no new evidence of that."""
    rated, current = (episode(series, before, first) for _ in range(2))
    times = np.arange(1000, 2000, 15.0)
    points = Points(times, np.where(times < 1500, first, later))
    while current.checked_at < 1600:
        assert is_held_back(rated, current) or current.checked_at > 1500
        current.check(lambda _: points, Timings(), 1)
    assert not is_held_back(rated, current)


def test_harm_to_users_pages_even_in_a_restless_group():
    first, second = episode("queue", 1, 3), episode("queue", 1, 3)
    second.threshold = 2
    slow = replace(second.origin, series="latency", magnitude=2)
    for reaches_users in (False, True):
        second.suspects[1:] = [replace(slow, reaches_users=reaches_users)]
        assert is_held_back(first, second) != reaches_users


def test_more_of_the_same_feedback_never_makes_more_page():
    moves = moves_of(episode("queue", 1, 3).suspects, lambda _: {"__name__": "q"}, is_useful=False)
    wide = Feedback(id="wide", is_useful=False, moves=moves, group_count=10, seconds=600)
    [limit] = limits_from([wide, replace(wide, id="brief", group_count=1, seconds=60)]).values()
    assert limit == (3, 900, 15, "brief")


def test_a_busy_processor_is_no_outage_and_a_full_disk_is_worse_than_a_filling_one():
    busy = episode('node_cpu_seconds_total{mode="idle"}', 0.9, 0)
    assert is_held_back(busy, busy)
    disk = "node_filesystem_avail_bytes"
    assert not is_held_back(episode(disk, 70, 20), episode(disk, 70, 0))


def test_feedback_follows_a_workload_to_its_next_pods_but_not_to_another_container():
    first = episode(POD.format("x2kqp", "app", 1, "a"), 1, 3)
    assert is_held_back(first, episode(POD.format("b7wzn", "app", 2, "b"), 1, 3))
    assert not is_held_back(first, episode(POD.format("x2kqp", "proxy", 1, "a"), 1, 3))
