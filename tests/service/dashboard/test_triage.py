"""From a page at night to the origin, and what can be done about it, in Chromium."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import remote_write
from tests.support.browser import PHONE
from tests.support.incidents import faulty
from tests.support.receiver import Receiver, Reply
from tests.support.servers import LiveService, wait_until

ADMIN, READ = "a" * 20, "r" * 20
MARKUP = "<img src=x onerror=alert(1)>"
STEP, COUNT = 300, 2000
ORIGIN = "web-3: available memory fell from 23.2 GB to 1.2 GB"


def write(service, name, values, age=0, **labels):
    times = 1000 * (int(time.time()) - age - STEP * np.arange(len(values))[::-1])
    series = (
        {"__name__": name, "job": "node", **labels},
        list(zip(times.tolist(), values, strict=True)),
    )
    remote_write.post(service.http, [series]).raise_for_status()


@pytest.fixture(scope="module")
def receiver():
    with Receiver(Reply(503, b"down for repairs")) as running:
        yield running


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis_server, receiver):
    """A week of a few series, with one open incident and a sink that fails."""
    config = f"""read_tokens = ["{READ}"]
        incidents.group_wait = 0
        [[sinks]]
        name = "pager"
        type = "webhook"
        send = "incidents"
        url = '{receiver.url}'"""
    store = {"redis_url": redis_server.url, "key_prefix": "triage", "token": ADMIN}
    with LiveService(tmp_path_factory.mktemp("service"), config=config, **store) as running:
        running.http.headers["Authorization"] = f"Bearer {ADMIN}"
        noise, fault = (
            np.random.default_rng(0).normal(size=(4, COUNT)),
            np.arange(COUNT) >= COUNT - 12,
        )
        day = 100 + 40 * np.sin(np.arange(COUNT) * 2 * np.pi / 288)
        write(
            running, "node_memory_MemAvailable_bytes", 23.2e9 - 22e9 * fault, instance="web-3:9100"
        )
        write(running, "requests", day + noise[0] - 55 * fault, instance="web-3:9100", path=MARKUP)
        write(running, "a_quiet_one", noise[1], instance="db-1:9100")
        write(running, "b_stopped", noise[2], age=7200, instance="db-1:9100")
        for number in range(55):
            write(
                running, "small", 1e6 + noise[3, :120] + np.repeat([0, 9], [100, 20]), n=str(number)
            )
        wait_until(lambda: receiver.requests, "the notification")
        wait_until(lambda: running.incidents()[0]["series_count"] == 2, "both series")
        yield running


@pytest.fixture
def sign_in(service, visit):
    def open_page(token, fragment="", **device):
        page = visit(service, fragment, **device)
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        return page

    return open_page


def test_home_says_what_is_wrong_and_its_search_filters_all_of_it(sign_in):
    page = sign_in(READ)
    expect(page.get_by_role("heading", level=1)).to_have_text("1 open incident")
    expect(page.locator(".open-incidents h2")).to_contain_text(ORIGIN)
    expect(page.locator(".origin")).to_have_text("1.2 GB")
    expect(page.get_by_text("Notifications are not getting through")).to_be_visible()
    expect(page.locator("[data-part=total]")).to_contain_text("57 changes in the last 24 hours")

    page.get_by_role("searchbox").fill('node_memory_* job="node"')
    expect(page.locator(".latest li")).to_contain_text([ORIGIN])
    expect(page.locator("[data-part=total]")).to_contain_text("1 change in")
    page.get_by_role("searchbox").fill("db-1")
    verdict = page.get_by_role("heading", level=1)
    expect(verdict).to_have_text("No open incident for this search, 1 elsewhere")
    expect(verdict).to_have_attribute("data-status", "stale")
    page.get_by_role("link", name="Streams").click()
    expect(page.locator(".streams a.name")).to_have_text(["db-1 a_quiet_one", "db-1 b_stopped"])
    expect(page.locator(".streams tr.stale")).to_contain_text("b_stopped")
    page.get_by_role("searchbox").fill('job="node')
    expect(page.get_by_role("alert")).to_contain_text('expected label="value"')


def test_dragging_on_the_timeline_chooses_a_time_that_can_be_shared(sign_in):
    page = sign_in(READ)
    expect(page.locator("[data-part=total]")).to_contain_text("57 changes")
    box = page.locator(".timeline .u-over").bounding_box()
    page.mouse.move(box["x"] + 10, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 20, steps=3)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"since=.*until="))
    page.reload()
    expect(page.locator("[data-part=total]")).to_have_text("0 changes in this time")


def test_changes_are_paged_and_filtered(sign_in):
    page = sign_in(READ, "#/events")
    rows = page.locator(".events tbody tr")
    expect(rows).to_have_count(50)
    page.get_by_role("button", name="Older").click()
    expect(rows).to_have_count(7)
    page.get_by_label("Direction").select_option("down")
    expect(rows).to_have_count(2)
    page.reload()
    expect(page.get_by_label("Direction")).to_have_value("down")
    expect(rows).to_have_count(2)


def test_streams_with_the_largest_changes_come_first_and_none_twice(sign_in):
    page = sign_in(READ, "#/streams")
    names = page.locator(".streams a.name")
    expect(names).to_have_count(50)
    first = names.all_inner_texts()
    assert first[0] == "web-3 available memory"
    page.get_by_role("button", name="Next").click()
    expect(names).to_have_count(9)
    assert len({*first, *names.all_inner_texts()}) == 59


def test_a_streams_chart_reaches_back_and_a_reader_cannot_change_it(sign_in):
    page = sign_in(READ, "#/streams?search=requests")
    page.locator(".streams a.name").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"web-3 requests (path={MARKUP})")
    page.get_by_label("How far back").select_option("all")
    page.locator(".charts .u-over").hover(position={"x": 5, "y": 50})
    expect(page.locator("figcaption")).to_contain_text("mean around")
    for name in ("Mute…", "Tune…", "Delete…"):
        expect(page.get_by_role("button", name=name)).to_be_disabled()


def test_an_admin_tunes_mutes_and_sees_the_sinks(sign_in, service):
    page = sign_in(ADMIN, "#/streams?search=a_quiet_one")
    page.locator(".streams a.name").click()
    page.get_by_role("button", name="Tune…").click()
    page.get_by_label("min_change").fill("0.05")
    page.get_by_label("timezone").fill("Europe/Paris")
    page.get_by_label("holidays").fill("2027-01-01, 2026-12-25")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".facts")).to_contain_text("min_change0.05")
    expect(page.locator(".facts")).to_contain_text("Europe/Parisholidays2, until 2027-01-01")

    page.get_by_role("button", name="Mute…").click()
    page.get_by_label("Comment").fill(MARKUP)
    page.get_by_role("button", name="Mute", exact=True).click()
    expect(page.locator("[data-part=mutes]")).to_contain_text(MARKUP)
    [mute] = service.http.get("/v1/mutes").json()["mutes"]
    assert mute["selector"] == 'a_quiet_one{instance="db-1:9100", job="node"}'
    expect(page.locator("[data-part=sinks]")).to_contain_text("HTTP 503: down for repairs")
    page.get_by_role("button", name="End now").click()
    expect(page.get_by_text("Nothing is muted.")).to_be_visible()


def test_a_notifications_link_shows_the_suspects_even_when_their_streams_are_gone(
    sign_in, receiver
):
    link = receiver.requests[0].json()["data"]["url"]
    page = sign_in(ADMIN, link[link.index("#") :], **PHONE)

    def assert_drawn():
        expect(page.get_by_role("heading", level=1)).to_contain_text(ORIGIN)
        expect(page.locator(".caption")).to_contain_text(["available memory", MARKUP])
        expect(page.locator(".readout").first).to_contain_text("1.2 GB, expected 23.2 GB")
        # The daily wave was expected to go on.
        low, high = map(
            float, re.findall(r"[\d.]+", page.locator(".readout").last.inner_text())[-2:]
        )
        assert low < 100 + 40 * np.sin((COUNT - 1) * 2 * np.pi / 288) < high < low + 15
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

    assert_drawn()
    page.locator(".caption a").first.tap()
    page.get_by_role("button", name="Delete…").tap()
    page.get_by_role("button", name="Delete", exact=True).tap()
    expect(page.get_by_role("heading", level=1)).to_have_text("Streams 58")
    page.goto(link)
    assert_drawn()
    # Nothing links to the stream that is gone.
    for fragment, rows in [
        (link[link.index("#") :], ".caption"),
        ("#/", ".latest li"),
        ("#/events", ".events tr"),
    ]:
        page.goto(link[: link.index("#")] + fragment)
        row = page.locator(rows, has_text="available memory")
        expect(row).to_contain_text("Its stream has been deleted.")
        expect(row.get_by_role("link")).to_have_count(0)


def test_a_muted_incident_and_stopped_paging_are_shown(serve, visit):
    service = serve(max_streams=2, heartbeat_interval="500ms")
    service.http.post("/v1/mutes", json={"selector": "load", "end": "1h"}).raise_for_status()
    write(service, "load", faulty(300, (290, 300, 500))[:, 0].tolist(), instance="web-1")
    page = visit(service)
    expect(page.get_by_role("heading", level=1)).to_have_text("1 open incident, 1 silenced")
    expect(page.locator(".open-incidents .severity")).to_contain_text("muted")
    wait_until(lambda: service.http.put("/v1/streams/last", json={}).is_success)
    expect(page.locator("#paging")).to_contain_text("its limit of 2 streams")
    service.http.delete("/v1/streams/last")
    expect(page.locator("#paging")).to_be_hidden()
