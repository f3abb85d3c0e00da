import json
from contextlib import contextmanager

import pytest

from shiftwatch_service.api import schemas
from tests.support.series import body, stepped


def fill(client, streams, count=1300, every=200):
    values = stepped(count, every=every)
    return [
        event
        for stream in streams
        for event in client.post(f"/v1/streams/{stream}/points", json=body(values)).json()["events"]
    ]


def pages(client, **query):
    while True:
        page = client.get("/v1/events", params=query).raise_for_status().json()
        schemas.EventPage.model_validate(page, extra="forbid")
        yield page["events"]
        if len(page["events"]) < query["limit"]:
            return
        query["after"] = page["next"]


def ids(events):
    return [event["id"] for event in events]


def test_pages_of_any_size_give_every_event_once_and_in_one_order(client):
    sent = fill(client, "abcdefg") + fill(client, ["busy"], count=12_000)
    [whole] = pages(client, limit=1000)
    assert len(whole) > 90
    assert sorted(ids(whole)) == sorted(ids(sent))
    assert (whole[0]["stream"], whole[-1]["stream"]) == ("a", "busy")
    for limit in (1, 7, 80):
        assert [event for page in pages(client, limit=limit) for event in page] == whole
        tail = client.get("/v1/events", params={"tail": True, "limit": limit}).json()
        assert tail["events"] == whole[-limit:]


def test_one_stream_is_told_from_those_whose_ids_begin_the_same(make_client):
    client = make_client(partitions=1)
    sent = fill(client, ["a", "a-", "a.b", "ab"])
    got = [event for page in pages(client, stream="a", limit=4) for event in page]
    assert got == [event for event in sent if event["stream"] == "a"]
    assert client.get("/v1/events", params={"stream": "unknown"}).json()["events"] == []


def test_the_cursor_of_an_empty_page_finds_later_events(client):
    cursor = client.get("/v1/events").json()["next"]
    sent = fill(client, "a")
    assert client.get("/v1/events", params={"after": cursor}).json()["events"] == sent


@pytest.mark.parametrize("only", [{}, {"stream": "c"}])
def test_the_tail_is_the_newest_events(client, only):
    sent = fill(client, "abc")
    tail = client.get("/v1/events", params={"tail": True, "limit": 3, **only}).json()
    assert tail["events"] == sent[-3:]
    assert client.get("/v1/events", params={"after": tail["next"], **only}).json()["events"] == []


def test_a_bad_query_is_named(client):
    for path in ("/v1/events", "/v1/events/live"):
        for cursor in ("nonsense", "c1_2", "c" + "_" * 15 + "x", "c" + "_" * 15 + "f" * 30):
            assert client.get(path, params={"after": cursor}).json()["field"] == "after"
    assert client.get("/v1/events", params={"limit": 0}).json()["field"] == "limit"


@contextmanager
def live(service, headers=None, **query):
    """Yields a function that gives the next (id, event) of the feed."""
    with service.http.stream("GET", "/v1/events/live", params=query, headers=headers) as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        lines = reply.iter_lines()

        def following():
            cursor = None
            for line in lines:
                name, _, value = line.partition(": ")
                if name == "id":
                    cursor = value
                elif name == "data":
                    return cursor, json.loads(value)
            raise AssertionError("the feed ended")

        yield following


def test_the_live_feed_starts_now_and_resumes_without_loss(live_service):
    fill(live_service.http, ["feed.before"])
    with live(live_service) as following:
        sent = fill(live_service.http, ["feed.a"])
        cursor, event = following()
    assert event == sent[0]
    sent += fill(live_service.http, ["feed.b"])
    with live(live_service, headers={"Last-Event-ID": cursor}) as following:
        assert [following()[1] for _ in sent[1:]] == sent[1:]
    with live(live_service, after=cursor, stream="feed.b") as following:
        assert following()[1]["stream"] == "feed.b"
