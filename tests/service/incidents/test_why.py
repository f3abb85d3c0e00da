"""Why a stream paged, or why it did not."""

import numpy as np
import pytest

import shiftwatch as sw
from shiftwatch._incidents.readings import Points
from shiftwatch._stream.habits import Habits
from shiftwatch._wording.numbers import PLAIN
from shiftwatch_service.explanations.quiet import Channel, routine_findings, without_evidence
from tests.support.incidents import QUICK, faulty, listed, send, wait_for
from tests.support.receiver import Receiver, Reply
from tests.support.series import seconds
from tests.support.servers import wait_until

STEP = faulty(620, (600, 620, 200))


def why(client, stream, point=None, **query):
    query |= {} if point is None else {"time": float(seconds(point + 1)[-1])}
    return client.get(f"/v1/streams/{stream}/why", params=query).raise_for_status().json()


def answer(client, stream, point, reason):
    """Once the engine has come to it."""
    wait_until(lambda: why(client, stream, point)["answer"]["reason"] == reason, reason)
    return why(client, stream, point)["answer"]


@pytest.fixture
def client(make_client):
    with Receiver() as receiver:
        sink = {"name": "pager", "type": "webhook", "url": receiver.url, "send": "incidents"}
        yield make_client(incidents=QUICK, sinks=[sink | {"filter": {"match": "*.*"}}])


def test_a_page_has_its_evidence_and_its_threshold_also_once_its_stream_is_gone(client):
    send(client, "web.queue", STEP)
    found = answer(client, "web.queue", 603, "paged")
    [incident] = listed(client)
    assert found["evidence"].startswith("web.queue rose from 100 to ")
    assert found["total"] / found["threshold"] == pytest.approx(incident["severity"])
    assert "It paged pager at " in found["explanation"]
    client.delete("/v1/streams/web.queue")
    assert why(client, "web.queue", 603)["paged"]


def test_what_held_an_incident_back_is_named(client):
    client.post("/v1/mutes", json={"selector": "db.*", "end": "1h"})
    send(client, "db.queue", STEP)
    assert answer(client, "db.queue", 603, "muted")["incident"]
    send(client, "unrouted", faulty(520, (500, 520, 200)))
    answer(client, "unrouted", 503, "no_sink")

    twice = faulty(1000, (700, 705, 200), (990, 995, 200))
    send(client, "job.queue", twice, 0, 900)
    first = answer(client, "job.queue", 703, "paged")["incident"]
    client.post(f"/v1/incidents/{first}/feedback", json={"useful": False}).raise_for_status()
    send(client, "job.queue", twice, 900)
    answer(client, "job.queue", 993, "not_useful")


def test_a_notification_that_did_not_arrive_is_no_page(make_client):
    with Receiver(Reply(503)) as receiver:
        sink = {"name": "pager", "type": "webhook", "url": receiver.url, "send": "incidents"}
        client = make_client(incidents=QUICK, sinks=[sink | {"max_backoff": 0.05}])
        send(client, "web.queue", STEP)
        assert (
            "has not reached pager"
            in answer(client, "web.queue", 603, "undelivered")["explanation"]
        )
        receiver.reply = Reply()
        answer(client, "web.queue", 603, "paged")


def test_evidence_under_the_threshold_has_both_figures(make_client):
    client = make_client(incidents={"min_severity": 50})
    send(client, "web.queue", STEP)
    found = answer(client, "web.queue", 603, "below_threshold")
    assert 1 < found["weight"] == found["total"] < 25 < found["threshold"]
    assert listed(client) == []


def test_a_single_point_is_said_to_count_for_little(client):
    send(client, "web.queue", faulty(620, (600, 601, 9000)))
    assert "A single point" in answer(client, "web.queue", 600, "below_threshold")["explanation"]


def test_good_news_and_harmless_series_are_told_apart(client):
    send(client, "a.latency_ms", faulty(620, (600, 620, -70)))
    assert "fell from" in answer(client, "a.latency_ms", 603, "good_news")["evidence"]
    send(client, "b.build_info", STEP)
    answer(client, "b.build_info", 603, "harmless")


def test_a_young_series_and_a_time_without_points_are_told_apart(client):
    values = faulty(300, (15, 20, 500), (200, 201, 30))
    send(client, "a.queue", values, 0, 20)
    assert "It needs 12 more." in answer(client, "a.queue", 17, "too_young")["explanation"]
    send(client, "a.queue", values, 20)
    assert "and 60" in answer(client, "a.queue", 17, "too_young")["evidence"]
    assert "Its last point came" in answer(client, "a.queue", 900, "no_data")["explanation"]
    assert "ordinarily goes from" in answer(client, "a.queue", 120, "ordinary")["explanation"]
    assert why(client, "a.queue", time="2001-01-01T00:00:00Z")["answer"]["reason"] == "no_data"


def test_a_daily_job_and_a_daily_wave_are_routine(client):
    day = round(86_400 / np.diff(seconds(2))[0])
    count = 4 * day
    job = faulty(count, *((n * day - 200, n * day - 180, 300) for n in range(1, 5)))
    wave = faulty(count) + 80 * (np.arange(count) % day > day - 200)[:, np.newaxis]
    for first in range(0, count, day):
        send(client, "a.queue", job, first, first + day)
    wait_for(client, 1)
    answer(client, "a.queue", day - 195, "paged")
    assert "schedule" in answer(client, "a.queue", count - 195, "routine")["explanation"]
    send(client, "b.queue", wave)
    answer(client, "b.queue", count - 200, "routine")


def test_a_counter_without_a_clock_has_no_rate_by_the_second(client):
    client.put("/v1/streams/jobs", json={"counter": True})
    client.post("/v1/streams/jobs/points", json={"values": list(range(0, 1500, 5))})
    assert why(client, "jobs")["answer"]["evidence"] == "jobs was 5"


def test_a_bad_question_is_named(client):
    client.put("/v1/streams/empty", json={})
    assert why(client, "empty")["answer"]["reason"] == "no_data"
    for path, status, field in [
        ("absent/why", 404, "id"),
        ("empty/why?time=noon", 422, "time"),
        ("empty/why?window=soon", 422, "window"),
        ("empty/why?window=8d", 422, "window"),
    ]:
        reply = client.get(f"/v1/streams/{path}")
        assert (reply.status_code, reply.json()["field"]) == (status, field)


def test_a_schedule_names_its_other_days_however_wide_the_window():
    habits = Habits(0, 1, 60, 1e6, [], [86_400.0 * day for day in (1, 2, 3)])
    channel = Channel("job", PLAIN, habits, Points(np.empty(0), np.empty(0)), np.zeros(1), 0, 4e5)
    *_, last = routine_findings(channel, 0, 7 * 86_400)
    assert last.explanation.endswith("at 00:00 UTC on 2 Jan and 00:00 UTC on 3 Jan.")


def test_a_holiday_is_named_by_the_day_in_the_stream_s_zone():
    times = np.datetime64("2026-12-24T23:30", "s").astype(float) + np.array([0, 60])
    habits, points = Habits(90, 110, 60, 1e6, [], []), Points(times, np.array([20.0, 20.0]))
    channel = Channel("load", PLAIN, habits, points, np.zeros(1), times[0], times[1])
    for zone, is_holiday in (("Europe/Paris", True), (None, False)):
        settings = sw.Settings(timezone=zone, holidays=["2026-12-25"])
        text = without_evidence(channel, *times, settings).explanation
        assert ("It was a holiday" in text) == is_holiday
