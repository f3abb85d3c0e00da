"""The dashboard as a user meets it, in Chromium."""

import os
import shlex
import subprocess
import uuid

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE
from tests.support.programs import require
from tests.support.servers import wait_until

MARKUP = "<img src=x onerror=alert(1)>"
# The shares of a canvas's width at which a column of pixels is in the colour of marks, band apart.
MARKED = """canvas => {
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const marked = (x, y) => {
    const [red, , blue, alpha] = data.subarray(4 * (y * width + x));
    return red > 200 && blue < 60 && alpha > 60;
  };
  const rows = Array.from({ length: 20 }, (_, i) => Math.floor((i * height) / 20));
  const area = canvas.parentNode.querySelector(".u-over");
  return [...Array(width).keys()]
    .filter((x) => rows.filter((y) => marked(x, y)).length > 6)
    .map((x) => (x - area.offsetLeft) / area.offsetWidth);
}"""
# How many of a canvas's pixels are in the colour of the series.
INKED = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((red, i) => i % 4 === 0 && red < 130 && data[i + 2] > 200).length;
}"""


def csv_file(steps, name="latency.csv", heading="latency"):
    """Unit noise at each of these levels for 400 points, as a German spreadsheet saves it."""
    values = np.repeat(steps, 400) + np.random.default_rng(0).normal(size=400 * len(steps))
    rows = [f"{1_767_607_200 + 60 * i};{x:.2f}".replace(".", ",") for i, x in enumerate(values)]
    text = "\r\n".join([f"Zeit;{heading}", *rows])
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode("utf-16")}


def upload(page, file):
    page.locator("input[type=file]").set_input_files(file)


def test_from_sign_in_and_the_empty_state_through_an_outage(serve, visit):
    token = uuid.uuid4().hex
    service = serve(token=token)
    page = visit(service)
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="No streams yet")).to_be_visible()

    require("curl")
    command = page.locator("[data-part=curl] pre").inner_text()
    variables = os.environ | {"SHIFTWATCH_TOKEN": token, "no_proxy": "*"}
    subprocess.run(command, shell=True, check=True, env=variables, capture_output=True)
    expect(page.locator(".latest li")).to_contain_text(["checkout.latency"])
    expect(page.locator(".latest .summary")).to_contain_text(["rose from"])

    service.stop()
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    expect(page.locator("#connection")).to_have_text("Disconnected")
    expect(page.locator(".latest li")).to_be_visible()
    service.start()
    expect(page.locator("#connection")).to_have_text("Live")
    again = command.replace("checkout.latency", "after.restart")
    subprocess.run(again, shell=True, check=True, env=variables, capture_output=True)
    expect(page.locator(".feed .name")).to_have_text(["after.restart", "checkout.latency"])

    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()


def test_the_list_is_searched_and_paged(live_service, new_stream, visit):
    team = uuid.uuid4().hex
    ids = sorted(new_stream(labels={"team": team}).id for _ in range(53))
    page = visit(live_service, "#/streams")
    names = page.locator(".streams a.name")
    expect(names).to_have_count(50)  # so that the pager of the whole list is there to be pressed
    page.get_by_role("searchbox").fill(f'team="{team}"')
    expect(names).to_have_text(ids[:50])
    expect(page.locator(".streams tbody tr").first).to_contain_text("learning")
    page.get_by_role("button", name="Next").click()
    expect(names).to_have_text(ids[50:])
    page.reload()
    expect(names).to_have_text(ids[50:])
    page.go_back()
    expect(names).to_have_text(ids[:50])
    page.get_by_role("searchbox").fill(f"{team} absent")
    expect(page.get_by_text("No stream matches")).to_be_visible()


def test_a_change_arrives_in_the_feed_and_leads_to_its_explanation(live_service, new_stream, visit):
    stream = new_stream(2, channels=["p50", "p99"]).fill(300)
    page = visit(live_service, f"#/?range=all&search={stream.id}")
    expect(page.get_by_text("No changes so far.")).to_be_visible()
    first, _ = stream.fill(1000).events
    page.locator(f'.feed a[href="{stream.fragment}?change={first["detected_index"]}"]').click()

    expect(page.locator("figcaption strong")).to_have_text(["p50", "p99"])
    explanation = page.locator(".changes details[open]")
    expect(explanation).to_contain_text(first["summary"])
    expect(explanation).to_contain_text(f"point {first['index']}")
    expect(explanation).to_contain_text(f"{first['detected_index'] - first['index']} points later")
    expect(explanation).to_contain_text(f"mean {first['terms']['mean']:.0%}")
    for row, channel in zip(explanation.locator("tbody tr").all(), first["channels"], strict=True):
        expect(row).to_contain_text(f"{channel['name']}{channel['share']:.0%}")


def test_the_chart_follows_the_stream_and_marks_each_change(live_service, new_stream, visit):
    stream = new_stream().fill(300)
    page = visit(live_service, stream.fragment)
    expect(page.get_by_text("No changes so far.")).to_be_visible()
    assert page.locator("canvas").evaluate(MARKED) == []

    stream.fill(1300)
    expect(page.locator(".changes details")).to_have_count(3)
    marked = np.array(wait_until(lambda: page.locator("canvas").evaluate(MARKED)))
    # The chart holds the points from 300 to 1299, and a quarter as much of the silence since.
    distances = abs(marked[:, None] - np.array([0.1, 0.5, 0.9]) / 1.25)
    assert distances.min(axis=0).max() < 0.01
    assert distances.min(axis=1).max() < 0.03

    live_service.http.delete(stream.path)
    expect(page.get_by_text("There is no such stream.")).to_be_visible()


def test_a_link_to_a_change_that_is_gone_opens_no_other(live_service, new_stream, visit):
    page = visit(live_service, f"{new_stream().fill(500).fragment}?change=7")
    expect(page.get_by_text("too old to be listed")).to_be_visible()
    expect(page.locator(".changes details[open]")).to_have_count(0)
    page.locator(".changes summary").click()
    expect(page.get_by_text("too old to be listed")).to_be_hidden()


def test_clipping_a_spike_gives_its_room_to_the_rest(live_service, visit):
    page = visit(live_service, "#/try")
    text = "\n".join(map(str, [1e6, *np.random.default_rng(0).normal(size=400)]))
    upload(page, {"name": "spike.csv", "mimeType": "text/csv", "buffer": text.encode()})
    flat = wait_until(lambda: page.locator("canvas").evaluate(INKED))
    page.get_by_label("Clip spikes").check()
    wait_until(lambda: page.locator("canvas").evaluate(INKED) > 5 * flat)


def test_loading_and_a_failing_store_are_shown(live_service, new_stream, visit):
    stream = new_stream().fill(10)
    page = visit(live_service, "#/try")
    held = []
    page.route(f"**{stream.path}", lambda route: held.append(route))
    page.goto(f"{live_service.url}/{stream.fragment}")
    expect(page.get_by_text("Loading the stream…")).to_be_visible()
    wait_until(lambda: page.title() and held)
    page.route(
        f"**{stream.path}", lambda r: r.fulfill(status=503, json={"detail": "Redis is down"})
    )
    held[0].abort()
    expect(page.get_by_role("alert")).to_contain_text("Redis is down")
    page.unroute_all()
    expect(page.get_by_text("Still learning")).to_be_visible()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_names_stay_text_on_every_page(live_service, new_stream, visit):
    stream = new_stream(channels=[MARKUP], labels={MARKUP: MARKUP}).fill(500)
    page = visit(live_service, f"#/?search={stream.id}")
    shown = {
        f"#/?range=all&search={stream.id}": [".latest"],
        f"#/streams?search={stream.id}": [".streams .chip", ".streams .summary"],
        f"#/events?range=all&search={stream.id}": [".events .chip", ".events a"],
        stream.fragment: [".chip", "figcaption", ".summary", ".explanation tbody"],
        f"#/streams/{MARKUP}": ["h1"],
    }
    for fragment, selectors in shown.items():
        page.goto(f"{live_service.url}/{fragment}")
        for selector in selectors:
            expect(page.locator(selector)).to_contain_text([MARKUP])
    page.goto(f"{live_service.url}/#/try")
    upload(page, csv_file([0, 9], name=MARKUP, heading=MARKUP))
    for selector in (".drop strong", ".drop p", "figcaption", ".summary", ".usage"):
        expect(page.locator(selector)).to_contain_text([MARKUP])
    expect(page.locator("main img")).to_have_count(0)


def test_a_dropped_file_is_tuned_with_the_sliders(live_service, visit):
    page = visit(live_service, "#/try")
    file = csv_file([0, 12, 15])
    drop = """([bytes, name]) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
      dispatchEvent(new DragEvent("drop", { dataTransfer, cancelable: true }));
    }"""
    expect(page.get_by_text("Drop a CSV")).to_be_visible()
    page.evaluate(drop, [list(file["buffer"]), file["name"]])
    expect(page.get_by_text("1,200 points of 'latency'; time from 'Zeit'")).to_be_visible()
    page.get_by_label("False alarms").fill("8")
    expect(page.locator(".usage")).to_contain_text("--arl 100000000")
    expect(page.locator(".changes details")).to_have_count(2)
    page.get_by_label("Smallest change").fill("7")
    expect(page.locator(".changes details")).to_have_count(1)

    expect(page.locator(".usage")).to_contain_text("--min-effect 7")
    detect, put = map(shlex.split, page.locator(".usage pre").all_inner_texts())
    assert detect == [
        "shiftwatch",
        "detect",
        "latency.csv",
        "--arl",
        "100000000",
        "--min-effect",
        "7",
    ]
    reply = live_service.http.put(f"/v1/streams/{uuid.uuid4().hex}", content=put[-1])
    assert reply.json()["settings"]["min_effect"] == 7


def test_an_ambiguous_file_leads_to_the_option_that_settles_it(live_service, visit):
    page = visit(live_service, "#/try")
    text = b"date,x\n01/02/2024,1\n02/02/2024,2\n03/02/2024,3\n"
    upload(page, {"name": "dates.csv", "mimeType": "text/csv", "buffer": text})
    expect(page.get_by_role("alert")).to_contain_text("--day-first or --month-first")
    expect(page.get_by_label("--day-first")).to_be_focused()
    page.get_by_label("--day-first").select_option("month first")
    expect(page.get_by_text("The series is too short")).to_be_visible()
    expect(page.locator(".usage")).to_contain_text("--month-first")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_the_keyboard_reaches_a_change_and_zooms_to_it(live_service, new_stream, visit):
    stream = new_stream().fill(1000)
    page = visit(live_service, "#/streams")

    def activate(target):
        expect(target).to_be_visible()
        for _ in range(20):
            page.keyboard.press("Tab")
            if target.evaluate("node => node === document.activeElement"):
                return page.keyboard.press("Enter")
        pytest.fail(f"Tab does not reach {target}")

    expect(page.get_by_role("searchbox")).to_be_visible()
    page.keyboard.type(f"/{stream.id}")
    expect(page.locator(".streams a.name")).to_have_text([stream.id])
    activate(page.locator(".streams a.name"))
    activate(page.locator(".changes summary").nth(1))
    expect(page.locator("details[open]")).to_contain_text(stream.events[0]["summary"])
    activate(page.get_by_role("button", name="Zoom to this change"))
    expect(page.get_by_role("button", name="Reset zoom")).to_be_visible()


def test_the_theme_follows_the_system_until_it_is_switched(live_service, visit):
    page = visit(live_service, "#/try", color_scheme="dark")
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    page.get_by_role("button", name="Switch between light and dark").click()
    page.reload()
    expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_no_page_is_wider_than_a_phone(live_service, new_stream, visit):
    long = "x" * 150
    stream = new_stream(2, channels=[long, "b"], labels={"path": long}).fill(500)
    page = visit(live_service, f"#/events?range=all&search={stream.id}", **PHONE)

    def assert_fits(selector):
        expect(page.locator(selector).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]

    assert_fits(".events a")
    page.get_by_role("link", name="Incidents").tap()
    assert_fits(".latest .summary")
    page.get_by_role("link", name="Streams").tap()
    assert_fits(".streams .summary")
    page.locator(".streams a.name").tap()
    assert_fits(".explanation")
    page.get_by_role("link", name="Try a file").tap()
    page.get_by_role("button", name="Use an example").tap()
    page.get_by_text("How the file is read").tap()
    assert_fits(".explanation")
