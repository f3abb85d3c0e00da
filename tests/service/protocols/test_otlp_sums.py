"""What the start times of OpenTelemetry's sums imply."""

import numpy as np
import pytest

from shiftwatch_service.ingest.selection.gaps import MAX_ZEROS_PER_BATCH
from tests.support.monitoring import events, only_stream, values
from tests.support.otlp import CUMULATIVE, DELTA, export, metric, nanoseconds


def point(start, end, **fields):
    return {"startTimeUnixNano": nanoseconds(start), "timeUnixNano": nanoseconds(end), **fields}


def delta(name, *minutes):
    """Sixty in each of these minutes, which is one a second."""
    points = [point(60 * minute, 60 * minute + 60, asInt=60) for minute in minutes]
    return metric(name, "sum", points, DELTA, isMonotonic=True)


def test_skipped_intervals_are_zero_over_requests_and_workers(make_client, prefix):
    workers = [make_client(key_prefix=prefix) for _ in range(2)]
    for number, minutes in enumerate([[0], [3], [3], [4, 6], [4, 6, 8]]):
        export(workers[number % 2], [delta("m", *minutes)])
    assert values(workers[0], "m") == [1, 0, 0, 1, 1, 0, 1, 0, 1]


def test_failures_that_grow_common_are_a_change(client):
    fails = np.random.default_rng(0).random(700) < np.repeat([0.1, 0.95], [600, 100])
    for minute in np.flatnonzero(fails).tolist():
        export(client, [delta("failures", minute)])
    first = np.flatnonzero(fails)[0]
    assert any(abs(first + event["index"] - 600) < 30 for event in events(client))


def test_a_short_last_interval_does_not_multiply_the_zeros(client):
    export(client, [delta("m", 0, 1)])
    export(client, [metric("m", "sum", [point(240, 241, asInt=1)], DELTA)])
    assert values(client, "m") == [1, 1, 0, 0, 1]


def test_the_zeros_of_a_batch_are_bounded(client):
    export(client, [delta("m", 0, 100_000, 200_000)])
    assert only_stream(client, "m")["next_offset"] == 3 + MAX_ZEROS_PER_BATCH


def test_a_delta_dated_far_ahead_brings_no_zeros(client):
    for minute in (0, 1, 2, 10**8, 3):
        export(client, [delta("m", minute)])
    assert values(client, "m") == [1, 1, 1, 1]


def test_skipped_intervals_are_zero_in_a_join(make_client):
    client = make_client(rules=[{"name": "m", "join": ["a", "b"], "step": 60}])
    for metrics in [delta("a", 0), delta("b", 0)], [delta("a", 1)], [delta("a", 4), delta("b", 4)]:
        export(client, metrics)
    assert values(client, "m") == [[1, 1], [1, 0], [0, 0], [0, 0], [1, 1]]


def total(name, start, end, value):
    return metric(name, "sum", [point(start, end, asDouble=value)], CUMULATIVE, isMonotonic=True)


def test_a_new_start_time_is_a_reset_although_the_total_is_higher(client):
    for start, end, value in [(0, 10, 10), (0, 20, 20), (25, 60, 35), (25, 60, 35), (25, 70, 45)]:
        export(client, [total("m", start, end, value)])
    assert values(client, "m") == [10, 20, 0, 35, 45]


# The start times of totals at 100, 110, 120 and 130 s, and whether the third is after a reset.
STARTS = {
    "at the previous point": ([0, 0, 110, 110], True),
    "just before the previous point": ([0, 0, 105, 105], True),
    "an estimate that moves": ([0, 1, 2, 1], False),
    "unknown at first": ([100, 100, 100, 100], False),
    "unknown from the second on": ([0, 110, 110, 110], False),
    "never known": ([100, 110, 120, 130], False),
}


@pytest.mark.parametrize("workers", [1, 2, 4])
@pytest.mark.parametrize(("starts", "is_reset"), STARTS.values(), ids=STARTS)
def test_a_start_time_that_is_not_after_the_previous_point(
    make_client, prefix, workers, starts, is_reset
):
    rules = [{"name": "pair", "join": ["a", "b"]}]
    clients = [make_client(key_prefix=prefix, rules=rules) for _ in range(workers)]
    for n, start in enumerate(starts):
        sums = [total(name, start, 100 + 10 * n, 30 * (n + 1)) for name in "abm"]
        export(clients[n % workers], sums)
    assert values(clients[0], "m") == [30, 60, *[0] * is_reset, 90, 120]
    rate = 90 / (120 - starts[2]) if is_reset else 3
    assert [a for a, _ in values(clients[0], "pair")] == [None, 3, rate, 3]


def test_a_new_start_time_is_a_reset_in_a_join_and_a_histogram(make_client):
    client = make_client(rules=[{"name": "m", "join": ["a", "b"]}])
    for start, end, value in [(0, 10, 10), (0, 20, 20), (25, 60, 35), (25, 70, 45)]:
        totals = point(start, end, count=value, sum=value * (3 if start else 2))
        histogram = metric("h", "histogram", [totals], CUMULATIVE)
        export(client, [total("a", start, end, value), total("b", 0, end, end), histogram])
    assert values(client, "m") == [[None, None], [1, 1], [1, 1], [1, 1]]
    assert values(client, "h") == [None, 2, 3, 3]


@pytest.mark.parametrize("counter", [True, False])
def test_start_times_are_ignored_where_a_rule_changes_the_kind(make_client, counter):
    client = make_client(rules=[{"counter": counter}])
    for minute in (0, 5):
        export(
            client,
            [delta("m", minute) if counter else total("m", 60 * minute, 60 * minute + 60, 1)],
        )
    assert values(client, "m") == [1, 1]
