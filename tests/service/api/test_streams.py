import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch_service.api import schemas
from shiftwatch_service.store import catalog
from tests.support.series import as_detected, body, expected_events, stepped

URL = "/v1/streams/s"


def test_the_documented_settings_are_those_of_the_library(client):
    stream = client.put(URL, json={}).json()
    assert stream["settings"] == schemas.DetectorSettings().model_dump()


def test_the_same_body_again_changes_nothing(client):
    settings = {"channels": ["p50", "p99"], "arl": 5000, "labels": {"region": "eu"}}
    first, second = client.put(URL, json=settings), client.put(URL, json=settings)
    assert (first.status_code, second.status_code) == (201, 200)
    assert first.json() == second.json() == client.get(URL).json()
    assert (first.json()["dim"], first.json()["labels"]) == (2, {"region": "eu"})


def test_a_stream_learns_and_then_watches(client):
    values, needed = stepped(500), sw.Detector().points_needed
    client.post(f"{URL}/points", json=body(values, 0, 10))
    stream = client.get(URL).json()
    assert (stream["status"], stream["points_needed"]) == ("learning", needed - 10)
    assert (stream["last_time"], stream["last_change"]) == ("2026-01-05T10:02:15Z", None)

    events = client.post(f"{URL}/points", json=body(values, 10)).json()["events"]
    stream = client.get(URL).json()
    assert (stream["status"], stream["next_offset"]) == ("watching", 500)
    assert [stream["last_change"]] == events
    schemas.Stream.model_validate(stream, extra="forbid")


def test_what_a_body_leaves_out_stays(client):
    client.put(URL, json={"dim": 3, "min_effect": 1, "labels": {"a": "b"}})
    stream = client.put(URL, json={"arl": 2000}).json()
    assert [stream["settings"][name] for name in ("dim", "min_effect", "arl")] == [3, 1, 2000]
    assert stream["labels"] == {"a": "b"}


def test_new_labels_apply_to_later_events_and_to_search(client):
    values = stepped(900)
    client.put(URL, json={"labels": {"v": "old"}})
    client.post(f"{URL}/points", json=body(values, 0, 600))
    client.put(URL, json={"labels": {"v": "new"}})
    client.post(f"{URL}/points", json=body(values, 600))
    events = client.get("/v1/events").json()["events"]
    assert [event["labels"]["v"] for event in events] == ["old", "new"]
    assert (found(client, label="v=old"), found(client, label="v=new")) == ([], ["s"])


def test_routine_changes_are_reported_from_when_they_are_asked_for(client):
    values = np.tile(stepped(800), (7, 1))
    client.post(f"{URL}/points", json=body(values, 0, 3400))
    assert client.post(f"{URL}/points", json=body(values, 3400, 4200)).json()["events"] == []
    assert client.put(URL, json={"report_routine": True}).status_code == 200
    events = client.post(f"{URL}/points", json=body(values, 4200, 5000)).json()["events"]
    found = [(event["index"], event["routine"], event["novelty"]) for event in events]
    assert found == [(4400, True, 0), (4800, True, 0)]


def test_a_live_stream_takes_a_new_min_change(client):
    values = stepped(1300)
    assert client.post(f"{URL}/points", json=body(values, 0, 1000)).json()["events"]
    assert client.put(URL, json={"min_change": 0.1}).json()["settings"]["min_change"] == 0.1
    assert client.post(f"{URL}/points", json=body(values, 1000)).json()["events"] == []


@pytest.mark.parametrize("season", ["1h", "off", 240])
def test_a_season_is_a_duration_or_points_or_off(client, season):
    values = stepped(2000, every=1500) + 20 * np.sin(np.arange(2000) * np.pi / 120)[:, np.newaxis]
    assert client.put(URL, json={"season": season}).json()["settings"]["season"] == season
    events = client.post(f"{URL}/points", json=body(values)).json()["events"]
    assert as_detected(events) == expected_events(values, season=season) != []


def test_a_setting_that_would_discard_state_is_a_conflict(client, subtests):
    before = client.put(URL, json={"channels": ["a"]}).json()
    for name, value in {"dim": 2, "method": "gpw", "season": 24, "channels": ["b"]}.items():
        with subtests.test(name):
            reply = client.put(URL, json={name: value, "arl": 999, "labels": {"x": "y"}})
            assert (reply.status_code, reply.json()["field"]) == (409, name)
            assert "delete the stream first" in reply.json()["detail"]
            assert client.get(URL).json() == before


BAD_SETTINGS = [
    ({"alr": 5}, "alr"),
    ({"arl": "many"}, "arl"),
    ({"arl": None}, "arl"),
    ({"dim": True}, "dim"),
    ({"season": "daily"}, "season"),
    ({"min_change": -1}, "min_change"),
    ({"report_routine": "yes"}, "report_routine"),
    ({"dim": 65}, "dim"),
    ({"method": "magic"}, "method"),
    ({"dim": 1, "channels": ["a", "b"]}, "channels"),
    ({"channels": 7}, "channels"),
    ({"labels": ["a"]}, "labels"),
    ({"labels": {"a": 1}}, "labels.a"),
    ({"labels": {"": "x"}}, "labels"),
    ({"labels": {"a": "x" * 20_000}}, "labels"),
    ({"labels": {str(n): "" for n in range(129)}}, "labels"),
    ([], "body"),
]


@pytest.mark.parametrize("exists", [False, True])
def test_a_bad_setting_is_named_and_changes_nothing(client, subtests, exists):
    if exists:
        client.put(URL, json={})
    before = client.get(URL).json()
    for settings, field in BAD_SETTINGS:
        with subtests.test(field):
            reply = client.put(URL, json=settings)
            assert (reply.status_code, reply.json()["field"]) == (422, field)
            assert client.get(URL).json() == before


def test_a_deleted_stream_starts_afresh(client):
    message = body(stepped(500))
    [first] = client.post(f"{URL}/points", json=message).json()["events"]
    assert [client.delete(URL).status_code for _ in range(2)] == [204, 404]
    assert client.get(URL).status_code == client.get(f"{URL}/points").status_code == 404
    assert found(client) == []

    [second] = client.post(f"{URL}/points", json=message).json()["events"]
    assert first["id"] != second["id"]
    assert client.get("/v1/events", params={"stream": "s"}).json()["events"] == [second]
    assert client.get("/v1/events").json()["events"] == [first, second]


def test_past_the_limit_new_streams_are_refused_and_old_ones_go_on(make_client):
    client = make_client(max_streams=2)
    replies = [client.post(f"/v1/streams/{n}/points", json={"values": [1]}) for n in "abca"]
    assert [reply.status_code for reply in replies] == [200, 200, 422, 200]
    assert client.put("/v1/streams/c", json={}).json()["code"] == "stream_limit"
    client.delete("/v1/streams/a")
    assert client.put("/v1/streams/c", json={}).status_code == 201


def test_the_limit_on_dimensions_can_be_lowered(make_client):
    assert make_client(max_dimensions=4).put(URL, json={"dim": 5}).json()["field"] == "dim"


def found(client, **query):
    ids = []
    while True:
        page = client.get("/v1/streams", params=query).raise_for_status().json()
        schemas.StreamPage.model_validate(page, extra="forbid")
        ids += [stream["id"] for stream in page["streams"]]
        if page["next"] is None:
            return ids
        query["after"] = page["next"]


def test_streams_are_listed_in_order_and_found_by_id_and_label(client):
    ids = sorted(["a", "a-", "a.b", "A", *(f"web.{n}" for n in range(40))])
    for stream in ids:
        labels = {"Zone": "EU-west" if stream.endswith("7") else "us", "odd": "(%a+ é"}
        client.put(f"/v1/streams/{stream}", json={"labels": labels})
    sevens = ["web.17", "web.27", "web.37", "web.7"]
    assert found(client, limit=1) == found(client, limit=7) == found(client) == ids
    assert found(client, search="(%a+ é", limit=30) == ids
    assert found(client, search="zone=eu", limit=3) == found(client, label="Zone=EU-west") == sevens
    assert found(client, search="WEB.3 west") == ["web.37"]
    assert found(client, label="Zone=EU") == found(client, label=["Zone=us", "odd=no"]) == []
    assert client.get("/v1/streams", params={"search": "nothing"}).json()["total"] == len(ids)
    assert client.get("/v1/streams", params={"label": "Zone"}).status_code == 422


def test_a_search_that_runs_out_of_work_can_be_continued(make_client, monkeypatch):
    monkeypatch.setattr(catalog, "_STREAMS_PER_CALL", 1)
    monkeypatch.setattr(catalog, "_CALLS_PER_PAGE", 1)
    client = make_client(partitions=2)
    lines = "\n".join(f"m{n:04} value=1" for n in range(1200))
    client.post("/write", content=lines).raise_for_status()
    first = client.get("/v1/streams", params={"search": "m11"}).json()
    assert first["streams"] == []
    assert first["next"]
    assert len(set(found(client, search="m11"))) == 100
