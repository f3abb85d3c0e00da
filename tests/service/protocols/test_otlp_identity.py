"""Which OpenTelemetry series share a stream: scopes, processes and restarts."""

import itertools
import uuid

import pytest

from shiftwatch_service.protocols.routing import route_series
from shiftwatch_service.protocols.samples import Series
from tests.support import remote_write
from tests.support.monitoring import events, only_stream, step_series, streams
from tests.support.otlp import CUMULATIVE, export, metric, nanoseconds
from tests.support.outbox import drain, make_delivery, store_event, webhook
from tests.support.receiver import Receiver
from tests.support.servers import wait_until

ARGUMENTS = {"arrayValue": {"values": [{"stringValue": "--password=hunter2"}]}}


def gauge(second, value):
    return metric("m", "gauge", [{"timeUnixNano": nanoseconds(second), "asDouble": value}])


def by_label(client, label):
    """The values of each stream, by one of its labels."""
    return {
        each["labels"].get(label): client.get(f"/v1/streams/{each['id']}/points").json()["values"]
        for each in streams(client)
    }


def test_two_scopes_get_a_stream_each_and_the_first_keeps_the_plain_id(make_client, prefix):
    for second, scopes in enumerate(["ab", "ba", "ba"]):
        client = make_client(key_prefix=prefix)
        for scope in scopes:
            export(client, [gauge(second, ord(scope))], scope=scope)
    assert by_label(client, "otel.scope.name") == {None: [97] * 3, "b": [98] * 3}
    plain = route_series(Series({"__name__": "m"}), ()).id
    assert client.get(f"/v1/streams/{plain}/points").json()["values"] == [97] * 3

    client.delete(f"/v1/streams/{plain}")
    export(make_client(key_prefix=prefix), [gauge(3, 98)], scope="b")
    assert by_label(client, "otel.scope.name") == {"b": [98] * 4}


def test_a_stream_from_before_scopes_were_told_apart_keeps_its_id(client):
    remote_write.post(client, [({"__name__": "m"}, [(1000, 1)])])
    export(client, [gauge(0, 2)], scope="library")
    assert only_stream(client, "m")["next_offset"] == 2


def test_histograms_of_two_scopes_are_apart_and_a_join_may_span_scopes(make_client):
    client = make_client(rules=[{"name": "pair", "join": ["a", "b"]}])
    for scope, mean in [("a", 1), ("b", 5)]:
        totals = [{"count": count, "sum": mean * count} for count in (1, 2)]
        metrics = [
            metric("h", "histogram", totals, CUMULATIVE),
            metric(scope, "gauge", [{"asInt": mean}]),
        ]
        export(client, metrics, scope=scope)
    found = [
        client.get(f"/v1/streams/{each['id']}/points").json()["values"] for each in streams(client)
    ]
    assert sorted(found, key=str) == [[None, 1], [None, 5], [[1, 5]]]


@pytest.fixture
def report(make_client, prefix):
    """Export a value from a process, to each of two workers in turn."""
    clients = [make_client(key_prefix=prefix) for _ in range(2)]
    turns = itertools.cycle(clients)

    def send(pid, second, value=None, arguments="serve", sent=None):
        resource = {
            "host.name": {"stringValue": "web-1"},
            "process.pid": {"intValue": pid},
            "process.parent_pid": {"intValue": pid - 1},
            "process.command_args": {"stringValue": arguments},
            "service.instance.id": {"stringValue": str(uuid.UUID(int=pid, version=4))},
        }
        metrics = [sent or gauge(second, pid if value is None else value)]
        assert export(next(turns), metrics, resource=resource).json() == {}

    send.stored = lambda: by_label(clients[0], "process.slot")
    send.labels = lambda: only_stream(clients[0], "m")["labels"]
    return send


def test_a_restart_keeps_the_stream(report):
    for pid, second, arguments in [(10, 0, "a"), (10, 60, "a"), (20, 120, "b"), (20, 180, "b")]:
        report(pid, second, arguments=arguments)
    assert report.stored() == {None: [10, 10, 20, 20]}
    assert report.labels() == {"__name__": "m", "host.name": "web-1"}


def test_workers_on_one_host_stay_apart_through_the_restart_of_one(report):
    for minute in range(6):
        report(10 if minute < 3 else 30, 60 * minute)
        report(20, 60 * minute + 1)
    assert report.stored() == {None: [10] * 3 + [30] * 3, "1": [20] * 6}


def test_a_worker_that_was_taken_for_stopped_gets_its_stream_back(report):
    for minute in range(4):
        report(10, 60 * minute)
        report(20, 60 * minute + 30)
    assert report.stored() == {None: [10, 20, 10, 10, 10], "1": [20] * 3}


def test_a_resent_export_of_a_stopped_process_displaces_nothing(report):
    for pid, second in [(10, 0), (10, 60), (20, 120), (10, 60), (20, 180)]:
        report(pid, second)
    assert report.stored() == {None: [10, 10, 20, 20]}


def test_programs_that_restart_together_go_back_to_their_own_streams(report):
    for minute, order in enumerate(["ab", "ab", "ba", "ba"]):
        for program in order:
            report(ord(program) + 100 * (minute // 2), 60 * minute, ord(program), program)
    assert report.stored() == {None: [97] * 4, "1": [98] * 4}


def resources(pids):
    return [
        {
            "resource": {"attributes": [{"key": "process.pid", "value": {"intValue": pid}}]},
            "scopeMetrics": [{"metrics": [gauge(pid / 10_000, pid)]}],
        }
        for pid in pids
    ]


def test_the_processes_of_a_request_and_the_slots_of_a_group_are_bounded(client):
    reply = client.post("/v1/metrics", json={"resourceMetrics": resources(range(10_001))})
    assert (reply.status_code, "10,000 processes" in reply.json()["message"]) == (413, True)
    assert client.post("/v1/metrics", json={"resourceMetrics": resources(range(1030))}).json() == {}
    assert client.get("/v1/streams").json()["total"] == 1024


def test_a_start_time_shows_a_restart_before_an_interval_has_passed(report):
    for pid, start, second in [(10, 0, 60), (10, 0, 120), (20, 121, 125)]:
        times = {"startTimeUnixNano": nanoseconds(start), "timeUnixNano": nanoseconds(second)}
        report(pid, second, sent=metric("m", "sum", [times | {"asInt": pid}], CUMULATIVE))
    assert report.stored() == {None: [10, 10, 20]}


@pytest.mark.parametrize("pid", [{}, {"process.pid": {"intValue": 7}}], ids=["no pid", "pid"])
def test_a_command_line_is_in_no_label_event_or_notification(make_client, pid):
    resource = {"process.command_args": ARGUMENTS, "process.command_line": ARGUMENTS, **pid}
    points = [{"asDouble": value} for value in step_series()]
    with Receiver() as receiver:
        client = make_client(sinks=[webhook(receiver, format="slack")])
        export(client, [metric("m", "gauge", points)], resource=resource)
        wait_until(lambda: receiver.requests)
    assert "hunter2" not in str([receiver.requests[0].body, events(client), streams(client)])


def test_a_series_without_a_pid_keeps_the_id_that_its_command_line_gave_it():
    route = route_series(Series({"__name__": "m", "process_command_args": "x"}), ())
    assert (route.id, route.template.labels) == ("m:009b1715d779c22c", {"__name__": "m"})


@pytest.mark.anyio
async def test_a_command_line_in_an_event_of_an_earlier_release_reaches_no_sink(database):
    with Receiver() as receiver:
        async with make_delivery(database, webhook(receiver)) as delivery:
            await store_event(database, labels={"process.command_args": "hunter2", "zone": "eu"})
            await drain(delivery)
    assert b'"labels":{"zone":"eu"}' in receiver.requests[0].body
