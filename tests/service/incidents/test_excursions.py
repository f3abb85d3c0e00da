"""Excursions in a running service: they page, and are no events."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch._incidents.episode import Episode
from shiftwatch._incidents.group import Group
from shiftwatch_service.api.routes.incidents import IncidentWithPoints
from shiftwatch_service.incidents import engine
from shiftwatch_service.incidents.groups import Link, TrackedGroup
from tests.support import remote_write
from tests.support.incidents import QUICK, faulty, listed, send, wait_for
from tests.support.series import body, seconds, stepped
from tests.support.servers import wait_until

DIP = faulty(700, (600, 603, -100))


def test_a_short_outage_is_an_incident_with_a_chart_and_no_event(make_client):
    client = make_client(incidents=QUICK)
    assert client.post("/v1/streams/requests/points", json=body(DIP)).json()["events"] == []
    url = f"/v1/incidents/{wait_for(client, 1, status='resolved')[0]['id']}"
    incident = IncidentWithPoints.model_validate(client.get(url).json(), extra="forbid")
    [wanted] = sw.find_incidents({"requests": DIP[:, 0]}, seconds(700))
    assert (incident.summary, incident.resolution) == (wanted.summary, "returned")
    assert (incident.changes[0].excursion, incident.changes[0].index) == ("run", 600)
    assert set(DIP[590:610, 0]) <= set(incident.points[0].values)
    assert client.get("/v1/events").json()["events"] == []
    assert client.get("/v1/streams/requests").json()["last_change"] is None


def test_scrapes_of_many_series_page_at_the_second_point(client):
    values = np.random.default_rng(0).poisson(1000, (202, 20)).astype(float)
    values[200:, 7] = 0
    labels = [{"__name__": f"rate_{number}", "instance": "web-1"} for number in range(20)]
    for time, row in zip(seconds(202).tolist(), values.tolist(), strict=True):
        samples = [[(int(1000 * time), value)] for value in row]
        remote_write.post(client, list(zip(labels, samples, strict=True))).raise_for_status()
    [incident] = wait_for(client, 1)
    assert incident["summary"].startswith("web-1: rate_7 fell from ")


@pytest.mark.parametrize("count", [13_500, 14_220, 14_700, 15_000])
def test_faults_whose_points_are_gone_page_once_each(make_client, count):
    """The slower test of the mean reports a long fault again, well after its start.

    The first points that are left lie in a fault or in a calm, soon or long after the last.
    """
    client, values = make_client(incidents=QUICK), stepped(count, height=200)
    send(client, "a", values)
    wanted = sw.find_incidents({"a": values[:, 0]}, seconds(len(values)))
    last = wanted[-1].changes[0].index
    wait_until(lambda: [each for each in listed(client) if each["changes"][0]["index"] == last])
    assert [each["changes"][0]["index"] for each in listed(client)] == [
        each.changes[0].index for each in wanted
    ]


def test_a_replay_does_not_log_one_again_and_the_log_is_emptied(make_client, redis_server, prefix):
    store = {"key_prefix": prefix, "partitions": 1}
    values, log = faulty(900, (400, 403, -100), (600, 603, -100)), f"{prefix}:{{0}}:excursions"
    with redis_server.client() as redis:
        send(first := make_client(**store), "a", values, 0, 599)
        send(first, "a", values, 599, 604)
        logged = redis.xinfo_stream(log)["entries-added"]
        first.stop()
        send(second := make_client(**store), "a", values, 604, 900)
        assert redis.xinfo_stream(log)["entries-added"] == logged > 1
        wait_until(lambda: redis.xlen(log) == 0)
    assert len(wait_for(second, 2)) == 2


def test_in_a_backlog_changes_do_not_overtake_their_excursions(client, monkeypatch):
    """These rises come so often that, from the 25th on, only their excursions weigh enough."""
    monkeypatch.setattr(engine, "_EVENTS_PER_ROUND", 80)
    values = stepped(24_000, height=200)
    send(client, "a", values)
    found = sw.find_incidents({"a": values[:, 0]}, seconds(len(values)))
    starts = sorted(each["changes"][0]["index"] for each in wait_for(client, len(found)))
    assert starts == [each.changes[0].index for each in found]


def test_of_many_incidents_that_one_round_resolves_the_latest_wait_for_late_evidence():
    episodes = [
        Episode(
            id=f"{999 - time}", threshold=1, interval=15, opened=time, grew_at=time, checked_at=time
        )
        for time in range(100, 130)
    ]
    links = {each.id: Link("incident", resolved_at=500) for each in episodes}
    tracked = TrackedGroup({}, Group("", episodes=episodes), links=links)
    tracked.release(500)
    assert [each.opened for each in tracked.episodes] == list(range(110, 130))


@pytest.mark.parametrize("bad", [{"windows": -1}, {"labels": 3}, {"coincidences": "many"}])
def test_a_bad_threshold_is_refused(client, bad):
    group = {"labels": {}, "coincidences": 0, "windows": 1, "incidents": 0, "until": None}
    reply = client.post("/backfill/thresholds", json=[group | bad])
    assert (reply.status_code, reply.json()["field"]) == (422, f"0.{next(iter(bad))}")
