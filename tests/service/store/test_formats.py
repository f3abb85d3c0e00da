"""What a release stored opens in every later one.

Nothing here depends on the detector's exact arithmetic, which a later release may correct.
"""

import json
import time

import pytest

from shiftwatch_service.store.records import FORMAT
from tests.support import (
    monitoring,
    stored_incidents,
    stored_joins,
    stored_on_call,
    stored_state,
    stored_workloads,
)
from tests.support.incidents import listed, send, wait_for
from tests.support.receiver import Receiver
from tests.support.series import body
from tests.support.servers import RedisServer, wait_until


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_state_opens_and_its_streams_go_on(make_client, tmp_path, version):
    with RedisServer(tmp_path) as server, server.client() as redis:
        streams, events = stored_state.restore(version, redis)
        client = make_client(redis_url=server.url, **stored_state.SETTINGS)
        assert client.get("/v1/events").json()["events"] == events != []
        assert client.get("/v1/streams").json()["total"] == len(stored_state.STREAMS)

        for stream in streams:
            url, sent = f"/v1/streams/{stream['id']}", stream["next_offset"]
            now = client.get(url).json()
            assert now["settings"].items() >= stream["settings"].items()
            assert now.items() >= {**stream, "settings": now["settings"]}.items()
            values = stored_state.series(stream["id"])
            kept = client.get(f"{url}/points").json()
            assert kept["values"] == body(values[:sent][-100:])["values"]
            assert kept["timestamps"][-1] == stream["last_time"]
            own = [event for event in events if event["stream"] == stream["id"]]
            assert client.get("/v1/events", params={"stream": stream["id"]}).json()["events"] == own

            for sent in range(stream["next_offset"] + 1, stream["next_offset"] + 4):
                client.post(f"{url}/points", json=body(values, sent - 1, sent)).raise_for_status()
                kept = client.get(f"{url}/points").json()
                assert kept["values"] == body(values[:sent][-100:])["values"]
            reply = client.post(f"{url}/points", json=body(values, sent - 1)).json()
            assert (reply["duplicates"], reply["next_offset"]) == (1, len(values))
            fall = min(reply["events"], key=lambda event: abs(event["index"] - 800))
            margin = stream["settings"]["window"] if stream["settings"]["method"] == "gpw" else 10
            assert abs(fall["index"] - 800) <= margin
            assert (fall["direction"], fall["labels"]) == ("down", stream["labels"])


@pytest.mark.parametrize("version", range(2, FORMAT + 1))
def test_stored_incidents_open_and_go_on(make_client, tmp_path, caplog, version):
    with RedisServer(tmp_path) as server, server.client() as redis:
        before = stored_incidents.restore(version, redis)
        assert sorted(each["status"] for each in before) == ["open", "resolved"]
        client = make_client(redis_url=server.url, **stored_incidents.SETTINGS)
        added = {"muted": False, "workload": None, "deploy": None, "timeline": []}
        added |= dict.fromkeys(["acknowledged", "dismissed_by", "feedback", "resolved_by"])
        for each in before:
            assert client.get(f"/v1/incidents/{each['id']}").json() == added | each

        for stream, values in stored_incidents.SERIES.items():
            send(client, stream, values, stored_incidents.SENT)
        # The third is three points long, and comes five points after the upgrade.
        after = wait_for(client, 3, status="resolved")
        assert [each["id"] for each in after[:2]] == [each["id"] for each in before]
        assert [each["resolution"] for each in listed(client)] == ["returned"] * 3
        assert after[2]["series"] == ["quiet.requests"]
        assert "damaged" not in caplog.text


@pytest.mark.parametrize("version", range(3, FORMAT + 1))
def test_what_people_did_about_incidents_opens_and_still_holds(
    make_client, tmp_path, caplog, version
):
    with RedisServer(tmp_path) as server, server.client() as redis, Receiver() as receiver:
        before = stored_on_call.restore(version, redis)
        redis.xgroup_create("fixture:{0}:incidents:notices", "pager", "$")
        settings = stored_on_call.SETTINGS | {"sinks": stored_on_call.sinks(receiver)}
        client = make_client(redis_url=server.url, **settings)
        assert stored_on_call.replies(client) == before
        assert before["mutes"][0]["weekly"]["timezone"] == "Europe/Paris"
        reasons = [each["reason"] for each in before["why"].values()]
        assert reasons == ["not_useful", "paged", "muted", "good_news"]

        for stream, values in stored_on_call.SERIES.items():
            send(client, stream, values, stored_on_call.SENT)
        after = {each["series"][0]: each for each in wait_for(client, 5, status="resolved")}
        assert after["web.queue"]["dismissed_by"] == before["feedback"][0]["incident"]
        assert after["db.locks"]["acknowledged"]["text"] == "Looking"
        assert (after["api.errors"]["resolved_by"], after["batch.jobs"]["muted"]) == ("Sam", True)
        wait_until(lambda: receiver.accepted)
        told = [(each.json()["type"], each.json()["data"]["series"]) for each in receiver.accepted]
        assert told == [("incident.resolved", ["db.locks"])]
        assert "damaged" not in caplog.text


@pytest.mark.parametrize("version", range(2, FORMAT + 1))
def test_stored_joins_and_histograms_give_the_rows_that_they_would_have(
    make_client, tmp_path, version
):
    def rows(client):
        names = [each["labels"]["__name__"] for each in monitoring.streams(client)]
        return {name: monitoring.points(client, name) for name in names}

    rules = monitoring.rules(stored_joins.RULES)
    undisturbed = make_client(rules=rules)
    for is_after in (False, True):
        stored_joins.send(undisturbed, after_the_upgrade=is_after)
    with RedisServer(tmp_path) as server, server.client() as redis:
        stored_joins.restore(version, redis)
        client = make_client(redis_url=server.url, rules=rules, **stored_joins.SETTINGS)
        stored_joins.send(client, after_the_upgrade=True)
        assert rows(client) == rows(undisturbed)
        assert [each["next_offset"] >= 199 for each in rows(client).values()] == [True] * 4


@pytest.mark.parametrize("version", range(3, FORMAT + 1))
def test_a_stored_workload_gives_the_signals_and_deploys_that_it_would_have(
    make_client, tmp_path, version
):
    def results(client):
        names = [f"workload:{each}" for each in ("traffic", "errors", "latency", "replicas_up")]
        return [monitoring.values(client, each) for each in names], client.get("/v1/deploys").json()

    undisturbed = make_client()
    for is_after in (False, True):
        stored_workloads.send(undisturbed, after_the_upgrade=is_after)
    with RedisServer(tmp_path) as server, server.client() as redis:
        stored_workloads.restore(version, redis)
        client = make_client(redis_url=server.url, **stored_workloads.SETTINGS)
        stored_workloads.send(client, after_the_upgrade=True)
        assert results(client) == results(undisturbed)
        assert len(results(client)[1]["deploys"]) == 2


def test_an_instance_of_format_2_can_write_no_more_after_the_upgrade(make_client, tmp_path):
    """Its scripts begin by reading these keys as a hash and as a sorted set."""
    with RedisServer(tmp_path) as server, server.client() as redis:
        stored_joins.restore(2, redis)
        make_client(redis_url=server.url, **stored_joins.SETTINGS)
        keys = [f"fixture:{{{tag}}}:{name}" for tag in "01" for name in ("heads", "joins-due")]
        assert list(map(redis.type, keys)) == [b"string"] * 4


def test_sinks_and_mutes_of_format_2_go_on(make_client, tmp_path):
    """One sink has had all the notices, and the other none."""
    with RedisServer(tmp_path) as server, server.client() as redis, Receiver() as receiver:
        stored_incidents.restore(2, redis)
        for sink, position in {"told": "$", "behind": "0"}.items():
            redis.xgroup_create("fixture:{0}:incidents:notices", sink, position)
        mute = {
            "id": "a",
            "selector": "quiet*",
            "start": 0,
            "end": time.time() + 600,
            "comment": "",
        }
        redis.hset("fixture:{0}:incidents:mutes", "a", json.dumps(mute))
        sinks = [
            {"name": name, "type": "webhook", "url": f"{receiver.url}/{name}", "send": "incidents"}
            for name in ("told", "behind")
        ]
        client = make_client(redis_url=server.url, sinks=sinks, **stored_incidents.SETTINGS)
        for stream, values in stored_incidents.SERIES.items():
            send(client, stream, values, stored_incidents.SENT)
        assert wait_for(client, 3, status="resolved")[2]["muted"]

        def story(sink, origin):
            bodies = [each.json() for each in receiver.accepted if each.path == f"/{sink}"]
            return [each["type"][9:] for each in bodies if each["data"]["series"][0] == origin]

        wait_until(lambda: story("told", "open.errors") and len(receiver.accepted) >= 5)
        assert story("told", "open.errors") == ["resolved"]
        assert story("behind", "open.errors") == story("behind", "over.errors")
        assert (story("behind", "over.errors"), len(receiver.accepted)) == (
            ["opened", "resolved"],
            5,
        )
