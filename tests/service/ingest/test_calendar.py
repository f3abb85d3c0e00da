"""A time zone and holidays reach the detector of every kind of stream, and stay there."""

import signal
from datetime import date

import numpy as np
import pytest
import redis

import shiftwatch as sw
from shiftwatch_service.config.routing import RoutingConfig
from shiftwatch_service.ingest.detection.open_stream import OpenStream
from shiftwatch_service.ingest.past import PastSeries, encode_history
from shiftwatch_service.protocols.history import HistoryRouter
from shiftwatch_service.settings import ConfigurationError, load_settings
from shiftwatch_service.store.keys import Keys
from shiftwatch_service.store.records import Definition
from tests.support import monitoring, remote_write
from tests.support.incidents import QUICK, faulty, send, wait_for
from tests.support.series import seconds
from tests.support.servers import wait_until
from tests.support.shop import Shop

PARIS = {"timezone": "Europe/Paris", "holidays": ["2026-12-25", "2027-01-01"]}
NEXT_YEAR = PARIS | {"holidays": [*PARIS["holidays"], "2027-12-25"]}
TOKYO = {"timezone": "Asia/Tokyo", "holidays": ["2026-11-03"]}
UNSET = {"timezone": None, "holidays": None}
RULES = """
[[rules]]
match = "tokyo"
timezone = "Asia/Tokyo"
holidays = [2026-11-03]
[[rules]]
match = "always"
holidays = []
[[rules]]
name = "pair"
join = ["left", "right"]
holidays = ["2026-11-03"]
[[rules]]
match = "tuned"
arl = 1e6
"""
BY_RULE = {
    "tokyo": TOKYO,
    "always": {"holidays": None},
    "pair": {"holidays": TOKYO["holidays"]},
}
VALUES = faulty(1000)
SHOP = Shop(count=700)
SHOP.service("checkout", replicas=2)


def calendar_of(settings):
    return {"timezone": settings["timezone"], "holidays": settings["holidays"]}


def shown(client, stream):
    return calendar_of(client.get(f"/v1/streams/{stream}").json()["settings"])


def feed(client, first, end):
    """A workload, and streams of a rule, of no rule, of a join and of the REST API."""
    SHOP.send(client, first, end)
    times = [1000 * (monitoring.START_SECONDS + 15 * number) for number in range(first, end)]
    samples = list(zip(times, VALUES[first:end, 0].tolist(), strict=True))
    names = ("tokyo", "always", "left", "right", "tuned", "plain")
    remote_write.post(client, [({"__name__": e}, samples) for e in names]).raise_for_status()
    send(client, "posted", VALUES, first, end)
    send(client, "labelled", VALUES, first, end, team="a")


def wait_for_calendar(client, calendar):
    """Signals are written a little after their samples. Returns the streams."""

    def has_arrived():
        streams = {e["id"]: e for e in monitoring.streams(client)}
        names = {key: e["labels"].get("__name__", key) for key, e in streams.items()}
        is_whole = any(
            e["dim"] > 2 and names[key].startswith("workload:") for key, e in streams.items()
        )
        return is_whole and all(
            calendar_of(e["settings"]) == calendar | BY_RULE.get(names[key], {})
            for key, e in streams.items()
        )

    wait_until(has_arrived, "every stream to have its calendar", seconds=20)
    return {each["id"]: each for each in monitoring.streams(client)}


def saved_detector(redis_server, prefix, stream):
    keys = Keys(prefix, 16)
    with redis.Redis.from_url(redis_server.url) as store:
        checkpoint = store.hget(keys.state(keys.partition_of(stream), stream), "checkpoint")
    return checkpoint and sw.Detector.from_bytes(checkpoint[8:])


def test_every_stream_takes_the_calendar_and_keeps_its_points_through_changes(
    make_client, redis_server, prefix
):
    earlier = {}
    for number, calendar in enumerate([PARIS, PARIS, NEXT_YEAR, UNSET]):
        client = make_client(key_prefix=prefix, rules=monitoring.rules(RULES), **calendar)
        feed(client, 150 * number, 150 * (number + 1))
        streams = wait_for_calendar(client, calendar)
        client.stop()
        assert not earlier or streams.keys() == earlier.keys()
        assert streams["posted"]["next_offset"] == 150 * (number + 1)
        saved = {e: own for e in streams if (own := saved_detector(redis_server, prefix, e))}
        assert {"posted", "labelled", "plain", "pair", "workload"} <= {
            each.partition(":")[0] for each in saved
        }
        for stream, detector in saved.items():
            wanted = sw.Settings(**calendar_of(streams[stream]["settings"]))
            assert detector.settings.timezone == wanted.timezone
            assert detector.settings.holidays == wanted.holidays
        earlier = streams


def test_a_reload_reaches_the_streams_of_all_workers(serve):
    def config(calendar):
        return f"timezone = {calendar['timezone']!r}\nholidays = {calendar['holidays']}\n{RULES}"

    service = serve(config=config(PARIS), workers=2)
    wait_until(lambda: len(service.ready_workers()) == 2, "both workers")
    feed(service.http, 0, 50)
    before = wait_for_calendar(service.http, PARIS)
    service.log_file.with_name("shiftwatch.toml").write_text(config(NEXT_YEAR))
    service.process.send_signal(signal.SIGHUP)
    wait_until(lambda: service.log.count("Reloaded the rules") == 2, "the reload")
    feed(service.http, 50, 100)
    assert wait_for_calendar(service.http, NEXT_YEAR).keys() == before.keys()
    assert "need a restart" not in service.log


def test_a_stream_that_has_the_calendar_does_not_take_it_up_again(make_client, monkeypatch):
    client, followed = make_client(rules=monitoring.rules(RULES), **PARIS), []
    feed(client, 0, 50)
    wait_for_calendar(client, PARIS)
    follow = OpenStream.follow
    monkeypatch.setattr(
        OpenStream, "follow", lambda *given: followed.append(given[1]) or follow(*given)
    )
    feed(client, 50, 100)
    assert [each.configuration.labels for each in followed] == [{"team": "a"}]


def test_a_holiday_pages_only_without_the_calendar(make_client):
    """Four weeks of an office in Paris, and then a Wednesday that is as quiet as a Sunday."""
    clock = np.arange("2026-02-02", "2026-03-06", 5, "datetime64[m]")
    days = clock.astype("datetime64[D]")
    hours = (clock - days) / np.timedelta64(1, "h")
    is_workday = np.is_busday(days, holidays=["2026-03-04"])
    level = 200 + 800 * is_workday * np.clip(2 * np.sin((hours - 7) / 12 * np.pi), 0, 1)
    values = np.random.default_rng(1).normal(level, 0.03 * level)
    times = (clock - np.timedelta64(1, "h")).astype("datetime64[s]").astype(int)

    def paged_on_the_day(**calendar):
        client = make_client(incidents=QUICK, partitions=1, **calendar)
        for start in range(0, len(values), 288):
            day = slice(start, start + 288)
            body = {"values": values[day].tolist(), "timestamps": times[day].tolist()}
            client.post("/v1/streams/requests/points", json=body).raise_for_status()
        # Evidence is weighed in order, so once this later fault has paged, the day has been judged.
        send(client, "last", faulty(700, (600, 700, 100)), instance="elsewhere")
        wait_until(lambda: any("last" in e["series"] for e in wait_for(client, 1)), "the fault")
        return [e for e in wait_for(client, 1) if e["opened_time"].startswith("2026-03-04")]

    assert paged_on_the_day(timezone="Europe/Paris") != []
    assert paged_on_the_day(timezone="Europe/Paris", holidays=["2026-03-04"]) == []


def test_a_backfill_s_streams_get_the_calendar_of_their_rule_or_the_installation(make_client):
    client = make_client(rules=monitoring.rules(RULES), **PARIS)
    routing = RoutingConfig(**client.get("/backfill/configuration").json()["routing"])
    router, times = HistoryRouter(routing.rules, None), seconds(len(VALUES)).astype(int) * 10**9
    for name in ("tokyo", "always", "plain"):
        [history] = router.batches([PastSeries({"__name__": name}, times, VALUES[:, 0])])
        reply = client.post("/backfill/history", content=encode_history(history, 10**6))
        assert reply.json()["gained"] == len(VALUES)
        assert shown(client, history.stream) == PARIS | BY_RULE.get(name, {})


def test_put_sets_and_clears_them_and_keeps_the_points(client):
    send(client, "s", VALUES, 0, 100)
    assert shown(client, "s") == UNSET
    for given, wanted in [(PARIS, PARIS), ({"arl": 1e6}, PARIS), (UNSET | {"holidays": []}, UNSET)]:
        stream = client.put("/v1/streams/s", json=given).json()
        assert (calendar_of(stream["settings"]), stream["next_offset"]) == (wanted, 100)


def test_what_a_put_gave_outlasts_a_new_calendar(make_client, prefix):
    client = make_client(key_prefix=prefix, **PARIS)
    client.put("/v1/streams/zone", json={"timezone": "Asia/Tokyo"}).raise_for_status()
    send(client, "days", VALUES, 0, 10)
    client.put("/v1/streams/days", json={"holidays": None}).raise_for_status()
    client.stop()
    client = make_client(key_prefix=prefix, **NEXT_YEAR)
    send(client, "zone", VALUES, 0, 10)
    send(client, "days", VALUES, 10, 20)
    assert shown(client, "zone") == NEXT_YEAR | {"timezone": "Asia/Tokyo"}
    assert shown(client, "days") == NEXT_YEAR | {"holidays": None}


@pytest.mark.parametrize(
    "given", [{"timezone": "../UTC"}, {"timezone": []}, {"holidays": "x"}, {"holidays": [{}]}]
)
def test_a_bad_one_in_a_request_is_refused_by_its_name(client, given):
    for reply in (
        client.put("/v1/streams/s", json=given),
        client.post("/v1/detect", json={"values": [1], **given}),
    ):
        assert (reply.status_code, [reply.json()["field"]]) == (422, list(given))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("timezone = 'Paris'", "timezone: must be a name such as"),
        ("holidays = 2026-12-25", "holidays: must be a list of dates"),
        ("[[rules]]\nholidays = ['2026-02-30']", "rules: rule 1: holidays: there is no such day"),
    ],
)
def test_a_bad_one_in_the_file_is_refused_by_its_name(tmp_path, text, complaint):
    (path := tmp_path / "shiftwatch.toml").write_text(text)
    with pytest.raises(ConfigurationError, match=f"^{complaint}"):
        load_settings(path)


def test_variables_set_them(monkeypatch):
    monkeypatch.setenv("SHIFTWATCH_TIMEZONE", "Asia/Tokyo")
    monkeypatch.setenv("SHIFTWATCH_HOLIDAYS", '["2026-11-03"]')
    assert (load_settings().timezone, load_settings().holidays) == ("Asia/Tokyo", ("2026-11-03",))


def test_stored_holidays_take_a_few_bytes_each():
    days = [date(year, month, 9) for year in (2026, 2027, 2028) for month in range(1, 11)]
    settings = {"holidays": sw.Settings(holidays=days).holidays}
    definition = Definition("", settings, {}, settings)
    decoded = Definition.decode(definition.encode())
    assert decoded.settings == decoded.template_tuning == settings
    assert len(definition.encode()) - len(Definition("", {}, {}).encode()) < 2 * 4 * len(days)
    assert len(sw.Detector(**settings).to_bytes()) - len(sw.Detector().to_bytes()) < 4 * len(days)
