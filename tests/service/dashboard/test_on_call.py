"""A bad night on a phone, in Chromium: many hosts, many incidents, and what can be done."""

import re
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import remote_write
from tests.support.browser import PHONE
from tests.support.receiver import Receiver, Reply
from tests.support.servers import LiveService, wait_until

TOKEN = "a" * 20
MARKUP = "<img src=x onerror=alert(1)>"
ZONE = ZoneInfo("Asia/Kolkata")
HOSTS, FAULTS, COUNT = 40, 24, 420


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis_server, receiver):
    """The earlier a fault began, the worse it is. Each host also had two harmless changes."""
    config = f"""incidents = {{ group_wait = 0, settle_after = "1d" }}
        [[sinks]]
        name = "pager"
        type = "webhook"
        send = "incidents"
        url = '{receiver.url}'"""
    store = {"redis_url": redis_server.url, "key_prefix": "on-call", "token": TOKEN}
    with LiveService(tmp_path_factory.mktemp("service"), config=config, **store) as running:
        running.http.headers["Authorization"] = f"Bearer {TOKEN}"
        rng, rows = np.random.default_rng(0), np.arange(COUNT)
        times = (1000 * (int(time.time()) - 60 * rows[::-1])).tolist()
        for host in rng.permutation(HOSTS).tolist():
            fault = (host < FAULTS) * 9000 / (1 + host) * (rows >= 160 + 10 * host)
            better = 30 * (rows >= 100 + host).astype(int) + 30 * (rows >= 300 + host)
            series = [
                (
                    {"__name__": name, "job": "node", "instance": f"web-{host}:9100"},
                    list(zip(times, (rng.normal(100, 1, COUNT) + shift).tolist(), strict=True)),
                )
                for name, shift in [("node_load1", fault), ("node_latency_seconds", -better)]
            ]
            remote_write.post(running.http, series).raise_for_status()
        wait_until(lambda: len(receiver.accepted) == FAULTS, "the pages")
        yield running


@pytest.fixture
def phone(service, visit):
    def open_page(fragment="", **device):
        page = visit(service, fragment, **(device or PHONE), timezone_id=ZONE.key)
        page.get_by_label("Token").fill(TOKEN)
        page.keyboard.press("Enter")
        return page

    yield open_page
    for mute in mutes(service):
        service.http.delete(f"/v1/mutes/{mute['id']}")


def mutes(service):
    return service.http.get("/v1/mutes").json()["mutes"]


def incident_of(service, host):
    return next(e for e in service.incidents() if e["summary"].startswith(f"web-{host}:"))


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def drag_with_a_finger(page, chart):
    """Across its third quarter."""
    area, screen = page.locator(f"{chart} .u-over"), page.context.new_cdp_session(page)
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    for kind, shares in [("Start", [0.5]), ("Move", [0.6]), ("Move", [0.75]), ("End", [])]:
        points = [{"x": box["x"] + each * box["width"], "y": box["y"] + 30} for each in shares]
        screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})


def test_the_severest_come_first_whatever_the_time_range(phone, service):
    page = phone("#/?since=2020-01-01T00:00:00Z&until=2020-01-02T00:00:00Z")
    current = [each for each in service.incidents() if each["status"] == "open"]
    hosts = [e["summary"].split()[0] for e in sorted(current, key=lambda e: -e["severity"])]
    expect(page.get_by_role("heading", level=1)).to_have_text(f"{len(hosts)} open incidents")
    expect(page.locator(".open-incidents h2")).to_contain_text(hosts[:20])
    button(page, f"Show {len(hosts) - 20} more, less severe").tap()
    expect(page.locator(".open-incidents h2")).to_contain_text(hosts)
    page.evaluate("scrollTo(0, 0)")
    for tab in page.locator("nav a").all():
        expect(tab).to_be_in_viewport(ratio=0.99)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_an_incident_is_acknowledged_annotated_rated_and_resolved(phone, service):
    page = phone(f"#/incidents/{incident_of(service, 20)['id']}")
    expect(page.locator(".why")).to_contain_text(re.compile("its group needed .* paged pager"))
    page.get_by_label("Your name").fill("Sam")
    button(page, "Acknowledge").tap()
    expect(page.locator(".severity")).to_contain_text("acknowledged by Sam")
    page.get_by_label("Note").fill(MARKUP)
    button(page, "Add a note").dblclick()
    expect(page.get_by_label("Note")).to_have_value("")
    button(page, "Not useful").tap()
    expect(page.locator("[data-part=learnt]")).to_contain_text("quiet up to a move of 64")
    button(page, "Resolve…").tap()
    button(page, "Resolve").tap()
    expect(page.locator("[data-part=state]")).to_contain_text("Resolved by Sam")
    deeds = ["Opened", "Notification for pager", "Sam acknowledged it", f"Sam wrote{MARKUP}"]
    expect(page.locator(".history li")).to_contain_text([*deeds, "not useful", "Sam resolved it"])
    expect(page.locator(".history li")).to_have_count(6)

    page.get_by_role("link", name="Notifications").tap()
    expect(page.locator("[data-part=learnt]")).to_contain_text("web-20: 1-minute load rose")
    button(page, "Undo").tap()
    expect(page.get_by_text("Nothing yet.")).to_be_visible()


def test_an_incident_is_acknowledged_from_the_home_page(phone, service):
    page = phone('#/?search="web-1"')
    expect(page.locator(".open-incidents h2")).to_contain_text(["web-1: "])
    expect(page.locator(".open-incidents > li")).to_have_count(1)
    button(page, "Acknowledge").tap()
    expect(page.locator(".open-incidents .severity")).to_contain_text("acknowledged")
    page.get_by_role("link", name="Services").tap()
    page.get_by_label("Search by name or labels").fill('"web-1"')
    expect(page.locator("a.name")).to_have_text(["web-1"])


def test_an_incidents_mute_is_for_its_host_and_is_shown_there_and_at_home(phone, service):
    page = phone(f"#/incidents/{incident_of(service, 3)['id']}")
    button(page, "Mute…").tap()
    expect(page.get_by_label("Selector")).to_have_value('{instance="web-3:9100"}')
    expect(page.locator(".matches")).to_contain_text("Matches 2 streams on web-3")
    page.get_by_label("For", exact=True).fill("90")
    page.get_by_label("Unit").select_option("minutes")
    posts = []
    page.on("request", lambda request: request.method == "POST" and posts.append(request.url))
    button(page, "Mute").dblclick()
    expect(page.locator("[data-part=mutes]")).to_contain_text("web-3:9100")
    [mute] = mutes(service)
    start, end = (datetime.fromisoformat(mute[name]) for name in ("start", "end"))
    assert (len(posts), end - start) == (1, timedelta(minutes=90))
    page.get_by_role("link", name="Incidents").tap()
    expect(page.get_by_text("with 1 mute in force")).to_be_visible()
    expect(page.locator("[data-part=mutes]")).to_contain_text("web-3:9100")


def test_a_mute_that_matches_nothing_is_not_saved_unseen(phone, service):
    page = phone("#/notifications")
    button(page, "Mute…").tap()
    page.get_by_label("When").select_option("Every week")
    page.get_by_label("Sat").check()
    # Enter comes before the pause after which a selector is looked up.
    page.get_by_label("Selector").evaluate("e => { e.value = 'web-5'; e.form.requestSubmit(); }")
    expect(page.get_by_role("alert")).to_contain_text("Nothing was saved")
    expect(button(page, "Mute anyway")).to_be_visible()
    assert mutes(service) == []
    page.get_by_label("Selector").fill("{}")
    expect(page.locator(".matches")).to_contain_text("every stream")
    page.get_by_label("Selector").fill('{instance="web-5"}')
    button(page, '{instance="web-5:9100"}').tap()
    button(page, "Mute").tap()
    expect(page.locator("[data-part=mutes]")).to_contain_text(
        "Muted each Sat, 02:00 to 04:00 Asia/"
    )

    button(page, "Mute…").tap()
    page.get_by_label("Selector").fill("node_load1")
    page.get_by_label("When").select_option("Between two times")
    page.get_by_label("Start").fill("2099-05-01T10:00")
    page.get_by_label("End", exact=True).fill("2099-05-01T12:00")
    button(page, "Mute").tap()
    expect(page.locator("[data-part=mutes]")).to_contain_text("from 1 May 2099, 10:00:00 GMT+5:30")
    assert mutes(service)[1]["start"] == "2099-05-01T04:30:00.000Z"


def test_the_second_half_of_a_double_click_ends_no_other_mute(phone, service):
    for selector in ("first", "second"):
        service.http.post("/v1/mutes", json={"selector": selector, "end": "1h"})
    page = phone("#/notifications", viewport={"width": 1360, "height": 850})
    button(page, "End now").first.click()
    expect(page.locator("[data-part=mutes] li")).to_contain_text(["second"])
    expect(page.locator("[data-part=mutes] li")).to_have_count(1)
    requests = []
    page.on("request", lambda request: requests.append(request.method))
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    page.wait_for_event("requestfinished")
    assert "DELETE" not in requests
    assert [each["selector"] for each in mutes(service)] == ["second"]


def test_a_time_range_is_typed_or_dragged_with_a_finger_and_a_bad_one_is_explained(phone):
    page = phone("#/?since=yesterday")
    expect(page.get_by_role("alert")).to_contain_text(re.compile("time range .*'yesterday'"))
    expect(page.get_by_text("Loading…")).to_be_hidden()
    page.get_by_label("From").fill("2020-01-02T10:00")
    page.get_by_label("To", exact=True).fill("2020-01-01T10:00")
    button(page, "Show").tap()
    expect(page.get_by_role("alert")).to_contain_text("must be before the end")
    page.get_by_label("To", exact=True).fill("2020-01-03T10:00")
    button(page, "Show").tap()
    expect(page).to_have_url(re.compile("since=2020-01-02T04%3A30"))
    expect(page.locator("[data-part=total]")).to_have_text("0 changes in this time")

    drag_with_a_finger(page, ".timeline")
    expect(page).to_have_url(re.compile("since=2020-01-02T16.*until=2020-01-02T22"))


def test_a_chart_is_zoomed_with_a_finger(phone, service):
    page = phone(f"#/streams/{incident_of(service, 5)['series'][0]}")
    expect(page.locator(".charts canvas")).to_be_visible()
    expect(page.locator("[data-part=reset]")).to_be_hidden()
    drag_with_a_finger(page, ".charts")
    expect(page.locator("[data-part=reset]")).to_be_visible()


def test_all_times_are_in_one_zone_which_is_named(phone, service):
    incident = incident_of(service, 4)
    start = datetime.fromisoformat(incident["start_time"])
    page = phone(f"#/incidents/{incident['id']}")
    for zone, moment in [("GMT+5:30", start.astimezone(ZONE)), ("UTC", start)]:
        expect(page.get_by_role("heading", level=1)).to_contain_text(f"at {moment:%H:%M} {zone}")
        expect(page.locator(".facts")).to_contain_text(f"{moment:%H:%M:%S} {zone}")
        expect(page.locator(".readout")).to_contain_text(zone)
        button(page, zone).tap()


def test_the_changes_around_an_incident_are_its_hosts_and_all_changes_are_in_order(phone, service):
    page = phone(f"#/incidents/{incident_of(service, 1)['id']}")
    page.get_by_role("link", name="All changes around it").tap()
    rows = page.locator(".events tbody tr")
    expect(rows).to_contain_text(["web-1: node_latency", "web-1: 1-minute load"])
    expect(rows).to_have_count(2)
    page.get_by_role("searchbox").fill("")
    page.get_by_label("Time range").select_option("All time")
    times = []
    for count in (50, 50, len(service.events()) - 100):
        expect(page.locator(".events[aria-busy]")).to_have_count(0)
        expect(rows).to_have_count(count)
        times += page.locator(".events time").evaluate_all("all => all.map(e => e.dateTime)")
        if count == 50:
            button(page, "Older").tap()
    assert times == sorted((each["time"] for each in service.events()), reverse=True)


def test_a_streams_page_says_why_it_paged_and_why_it_did_not(phone, service):
    [event] = [
        each
        for each in service.events()
        if each["labels"]["instance"] == "web-30:9100" and each["index"] < 200
    ]
    page = phone(f"#/streams/{event['stream']}")
    page.get_by_role("link", name="Why did it page, or not?").tap()
    expect(page.get_by_role("heading", level=2)).to_contain_text("nothing unusual")
    moment = datetime.fromisoformat(event["time"]).astimezone(ZONE)
    page.get_by_label("Time").fill(f"{moment:%Y-%m-%dT%H:%M}")
    button(page, "Explain").tap()
    expect(page.get_by_role("heading", level=2)).to_contain_text("good news")
    page.goto(f"{service.url}/#/incidents/{incident_of(service, 2)['id']}")
    page.get_by_role("link", name="Why?").tap()
    expect(page.locator("[data-part=answer]")).to_have_text("It paged")


def test_a_sink_is_tested_and_what_it_gave_up_on_is_sent_again(serve, visit):
    with Receiver(Reply(400, MARKUP.encode())) as receiver:
        config = f"""incidents.group_wait = 0
            [[sinks]]
            name = "pager"
            type = "webhook"
            send = "incidents"
            max_backoff = "10ms"
            url = '{receiver.url}'"""
        service = serve(config=config)
        body = {"values": [1, 2] * 100 + [99] * 5, "timestamps": list(range(10**9, 10**9 + 205))}
        service.http.post("/v1/streams/queue/points", json=body).raise_for_status()
        page = visit(service, "#/notifications", **PHONE)
        expect(page.locator("[data-part=letters]")).to_contain_text(re.compile(r"queue rose.*<img"))
        button(page, "Send a test").tap()
        expect(page.get_by_text(f"The test failed: HTTP 400: {MARKUP}")).to_be_visible()
        receiver.reply = Reply()
        button(page, "Send a test").press("Enter")
        expect(page.get_by_text("The test was accepted")).to_be_visible()
        button(page, "Send again").tap()
        assert [each.json()["type"] for each in receiver.wait_for(2)] == ["test", "incident.opened"]
        expect(page.get_by_text("Given up on", exact=True)).to_be_hidden()


def test_a_failed_request_for_the_session_disables_nothing_and_signing_out_ends_it(phone, service):
    page = phone("#/notifications")
    expect(button(page, "Sign out")).to_be_visible()
    page.route("**/v1/session", lambda route: route.fulfill(status=503), times=1)
    page.reload()
    expect(button(page, "Sign out")).to_be_visible()
    expect(button(page, "Mute…")).to_be_enabled()
    copy = page.context.cookies()
    button(page, "Sign out").tap()
    expect(page.get_by_label("Token")).to_be_visible()
    page.context.add_cookies(copy)
    page.reload()
    expect(page.get_by_label("Token")).to_be_visible()
