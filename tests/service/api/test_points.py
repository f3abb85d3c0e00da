import gzip
import json
import time
from datetime import datetime
from itertools import pairwise

import pytest

import shiftwatch as sw
from shiftwatch_service.api import schemas
from tests.support.series import START, as_detected, body, expected_events, stepped

URL = "/v1/streams/s/points"


def send(client, **message):
    return client.post(URL, json=message).raise_for_status().json()


@pytest.mark.parametrize(("dim", "size"), [(1, 7), (1, 1000), (1, 2600), (8, 333)])
def test_any_batches_give_the_events_of_the_library(client, dim, size):
    values = stepped(2600, dim)
    replies = [send(client, **body(values, at, at + size)) for at in range(0, 2600, size)]
    events = [event for reply in replies for event in reply["events"]]
    assert len(events) >= 6
    assert as_detected(events) == expected_events(values)
    assert client.get("/v1/events").json()["events"] == events
    assert len({event["id"] for event in events}) == len(events)
    for reply in replies:
        schemas.Receipt.model_validate(reply, extra="forbid")


def test_an_offset_makes_what_is_known_a_duplicate(client):
    send(client, values=[1, 2, 3], offset=0)
    reply = send(client, values=[2, 3, 4, None], offset=1)
    assert reply == {"accepted": 2, "duplicates": 2, "missing": 1, "next_offset": 5, "events": []}
    assert send(client, values=[9], offset=0)["duplicates"] == 1
    assert client.get(URL).json()["values"] == [1, 2, 3, 4, None]


def test_a_gap_says_where_to_resume(client):
    refused = client.post(URL, json={"values": [1], "offset": 3})
    assert (refused.status_code, refused.json()["next_offset"]) == (409, 0)
    assert client.get("/v1/streams/s").status_code == 404
    send(client, values=[1, 2])
    refused = client.post(URL, json={"values": [1], "offset": 3})
    assert (refused.status_code, refused.json()["next_offset"]) == (409, 2)


def test_without_an_offset_a_point_must_be_later_than_all_before(client):
    send(client, values=[1, 2], timestamps=[START, START + 10])
    times = [START + delta for delta in (10, 5, 30, 20, 30, 31)]
    reply = send(client, values=[3, 4, 5, 6, 7, 8], timestamps=times)
    assert (reply["accepted"], reply["duplicates"]) == (2, 4)
    assert send(client, values=[9], timestamps=[START + 31])["duplicates"] == 1
    assert client.get(URL).json()["values"] == [1, 2, 5, 8]


def test_with_an_offset_timestamps_may_repeat(client):
    assert send(client, values=[1, 2], timestamps=[START, START], offset=0)["accepted"] == 2


def test_with_neither_points_get_the_time_of_the_server(client):
    before = time.time()
    assert [send(client, values=[1, 2])["next_offset"] for _ in range(2)] == [2, 4]
    times = [datetime.fromisoformat(t).timestamp() for t in client.get(URL).json()["timestamps"]]
    assert before <= min(times) <= max(times) <= time.time()


@pytest.mark.parametrize("first", [1, 100])
@pytest.mark.parametrize("counter", [False, True])
def test_batches_without_timestamps_give_the_events_of_the_whole_series(client, counter, first):
    values = stepped(1300).cumsum(axis=0) if counter else stepped(1300)
    client.put("/v1/streams/s", json={"counter": counter})
    for start, end in pairwise([0, *range(first, 1300, 100), 1300]):
        send(client, **body(values, start, end, timestamps=False))
    found = as_detected(client.get("/v1/events").json()["events"])
    untimed = [event | {"time": None, "detected_time": None} for event in found]
    assert untimed == [change.to_dict() for change in sw.detect(values, counter=counter)]
    assert [event["index"] for event in found] == [400, 800, 1200]


def test_nan_and_infinities_are_missing_values_that_keep_their_index(client):
    reply = client.post(URL, content='{"values": [1, NaN, null, Infinity, -Infinity, 1e999, 2]}')
    assert (reply.json()["accepted"], reply.json()["missing"]) == (7, 5)
    assert client.get(URL).json()["values"] == [1, None, None, None, None, None, 2]


def test_an_empty_batch_gives_the_offset_and_creates_nothing(client):
    assert send(client, values=[])["next_offset"] == 0
    assert client.get("/v1/streams/s").status_code == 404
    send(client, values=[[1, 2]])
    assert send(client, values=[])["next_offset"] == 1


def test_a_gzipped_body_is_read(client):
    content = gzip.compress(b'{"values":') + gzip.compress(b" [1, 2]}")
    reply = client.post(URL, content=content, headers={"Content-Encoding": "gzip"})
    assert reply.json()["accepted"] == 2


@pytest.mark.parametrize("size", [1, 24, 26, 99, 100, 101, 350])
def test_recent_points_are_the_last_of_the_history(make_client, size):
    client, values = make_client(history=100), stepped(max(230, 3 * size), 2)
    for at in range(0, len(values), size):
        end = send(client, **body(values, at, at + size))["next_offset"]
        points = client.get(URL).json()
        assert (points["offset"], points["next_offset"]) == (max(0, end - 100), end)
        assert points["values"] == values[points["offset"] : end].tolist()
    schemas.Points.model_validate(points, extra="forbid")
    assert client.get(URL, params={"limit": 3}).json()["values"] == values[-3:].tolist()
    assert client.get(URL, params={"offset": end - 2}).json()["values"] == values[-2:].tolist()
    assert client.get(URL, params={"offset": end + 5}).json()["values"] == []


GZIP = {"Content-Encoding": "gzip"}
BAD_REQUESTS = {
    "wrong dimension": ({"values": [[1, 2, 3]]}, 422, "values", "dim 2"),
    "flat for rows": ({"values": [1, 2]}, 422, "values", "dim 2"),
    "text": ({"values": [[1, 2], [3, "4"]]}, 422, "values[1][1]", "'4'"),
    "boolean": ({"values": [True]}, 422, "values[0]", "number"),
    "ragged": ({"values": [[1, 2], [3]]}, 422, "values[1]", "list of 2"),
    "mixed": ({"values": [[1, 2], 3]}, 422, "values[1]", "list of 2"),
    "too deep": ({"values": [[[1], [2]]]}, 422, "values[0][0]", "a list"),
    "empty row": ({"values": [[]]}, 422, "values[0]", "1 to 64"),
    "65 dimensions": ({"values": [[0] * 65]}, 422, "values[0]", "1 to 64"),
    "not a list": ({"values": 3}, 422, "values", "list"),
    "huge integer": ({"values": [[1, 10**400]]}, 422, "values", "too large"),
    "no values": ({}, 422, "values", "required"),
    "unknown field": ({"values": [[1, 2]], "ofset": 1}, 422, "ofset", "not a field"),
    "negative offset": ({"values": [[1, 2]], "offset": -1}, 422, "offset", "-1"),
    "fractional offset": ({"values": [[1, 2]], "offset": 0.5}, 422, "offset", "0.5"),
    "gap": ({"values": [[1, 2]], "offset": 9}, 409, "offset", "gap"),
    "too few times": ({"values": [[1, 2]], "timestamps": []}, 422, "timestamps", "0 for 1"),
    "bad time": ({"values": [[1, 2]], "timestamps": ["noon"]}, 422, "timestamps[0]", "noon"),
    "too many points": ({"values": [[1, 2]] * 101}, 413, "values", "100 points"),
    "not an object": ([1, 2], 422, "body", "object"),
    "cut short": (b'{"values": [[1, 2]', 400, "body", "JSON"),
    "empty": (b"", 400, "body", "JSON"),
    "not UTF-8": (b'{"values": ["\xff"]}', 400, "body", "JSON"),
    "lone surrogate": (b'{"\\ud800": 1}', 400, "body", "JSON"),
    "deep nesting": (b"[" * 5000, 413, "values", "limit"),
    "past the limit": (b" " * 10_001, 413, "body", "10,000 bytes"),
    "past it in chunks": (iter([b" " * 6000] * 2), 413, "body", "10,000 bytes"),
    "bomb": ((gzip.compress(b" " * 5_000_000), GZIP), 413, "body", "decompressed"),
    "not gzip": ((b"{}", GZIP), 400, "body", "gzip"),
    "half a gzip": ((gzip.compress(b"{}")[:-5], GZIP), 400, "body", "cut short"),
    "brotli": ((b"{}", {"Content-Encoding": "br"}), 415, "Content-Encoding", "br"),
}


def test_bad_input_is_refused_by_name_and_changes_nothing(make_client, subtests):
    client = make_client(max_batch_points=100, max_body_bytes=10_000)
    send(client, values=[[1, 2]])
    before = client.get("/v1/streams/s").json(), client.get(URL).json()
    for name, (request, status, field, cause) in BAD_REQUESTS.items():
        with subtests.test(name):
            content, headers = request if isinstance(request, tuple) else (request, {})
            content = json.dumps(content) if isinstance(content, dict | list) else content
            reply = client.post(URL, content=content, headers=headers)
            assert reply.headers["content-type"] == "application/problem+json"
            problem = schemas.ProblemDocument.model_validate(reply.json(), extra="forbid")
            assert (reply.status_code, problem.status, problem.field) == (status, status, field)
            assert cause in problem.detail
            assert (client.get("/v1/streams/s").json(), client.get(URL).json()) == before
    assert send(client, values=[[3, 4]], offset=1)["next_offset"] == 2


def test_the_largest_batch_is_accepted(make_client):
    client = make_client(max_batch_points=50, max_dimensions=3)
    assert send(client, **body(stepped(50, 3)))["accepted"] == 50


@pytest.mark.parametrize("stream", ["a%20b", "a%7Bb%7D", "x" * 201, "é", "a%0A"])
def test_an_id_outside_the_pattern_is_refused(client, stream):
    reply = client.post(f"/v1/streams/{stream}/points", json={"values": [1]})
    assert (reply.status_code, reply.json()["field"]) == (422, "id")
