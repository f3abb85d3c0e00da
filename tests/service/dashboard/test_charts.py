"""Charts and sparklines draw what a stream had, and what its detector watched."""

import time
import uuid
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import remote_write, series
from tests.support.servers import wait_until

NOISE = np.random.default_rng(0).normal(size=6000)
# Keeps each plot on its canvas, for the tests to read its data and its scales.
KEEP_PLOTS = """let real;
Object.defineProperty(window, "uPlot", {
  set: (value) => (real = value),
  get: () => new Proxy(real, { construct(target, given) {
    const plot = new target(...given);
    return (plot.ctx.canvas.plot = plot);
  } }),
});"""
# How many pixels between two x are in the colour of the series.
INKED = """(canvas, range) => {
  const [left, right] = range.map((x) => Math.round(canvas.plot.valToPos(x, "x", true)));
  const { data } = canvas.getContext("2d").getImageData(left, 0, right - left, canvas.height);
  return data.filter((red, i) => i % 4 === 0 && red < 130 && data[i + 2] > 200).length;
}"""


@pytest.fixture
def send(live_service):
    """Send values to a new stream, `step` seconds apart until `age` seconds ago."""

    def to_new_stream(values, step=60, age=0, **settings):
        stream = f"chart.{uuid.uuid4().hex[:8]}"
        path = f"/v1/streams/{stream}"
        live_service.http.put(path, json={"arl": 1e9, **settings}).raise_for_status()
        times = int(time.time()) - age - step * np.arange(len(values))[::-1]
        sent = np.isfinite(values)
        body = {"values": values[sent].tolist(), "timestamps": times[sent].tolist()}
        reply = live_service.http.post(f"{path}/points", json=body).raise_for_status()
        return stream, times, reply.json()["events"]

    return to_new_stream


@pytest.fixture
def open_chart(live_service, visit):
    def open_page(fragment):
        page = visit(live_service, "healthz")
        page.add_init_script(KEEP_PLOTS)
        page.goto(f"{live_service.url}/#/streams/{fragment}")
        page.wait_for_selector("canvas")
        return page

    return open_page


def drawn(page):
    """The x, the values, and the lower and upper edge of the band."""
    return np.array(page.locator("canvas").evaluate("canvas => canvas.plot.data"), float)


def x_range(page):
    return page.locator("canvas").evaluate("({ plot: { scales: { x } } }) => [x.min, x.max]")


def sparkline_runs(page, stream):
    """Where each line of a stream's sparkline begins and ends, in hundredths of its width."""
    page.goto(page.url.partition("#")[0] + f"#/streams?search={stream}")
    page.wait_for_selector(".sparkline svg")
    ends = "all => all.map(({ points }) => [points[0].x, points[points.length - 1].x])"
    return page.locator("polyline").evaluate_all(ends)


def test_a_gap_is_not_drawn_as_a_line(send, open_chart):
    values = 100 + NOISE[:1400]
    values[300:1020] = np.nan
    stream, times, _ = send(values)
    page = open_chart(stream)
    wait_until(lambda: page.locator("canvas").evaluate(INKED, times[[10, 290]].tolist()))
    assert page.locator("canvas").evaluate(INKED, times[[310, 1010]].tolist()) == 0
    assert np.allclose(sparkline_runs(page, stream), [[0, 21], [73, 100]], atol=1)


def test_points_that_come_in_bursts_have_no_gaps(send, open_chart):
    values = np.where(np.arange(3000) % 30 < 3, 100 + NOISE[:3000], np.nan)
    stream, times, _ = send(values, step=1)
    page = open_chart(stream)
    wait_until(lambda: page.locator("canvas").evaluate(INKED, times[[1510, 1525]].tolist()))


def test_a_series_that_stopped_ends_before_the_edge(send, open_chart):
    stream, times, _ = send(100 + NOISE[:600], age=7200)
    page = open_chart(stream)
    assert x_range(page)[1] >= times[-1] + 7200
    [[_, end]] = sparkline_runs(page, stream)
    assert end == pytest.approx(83, abs=1)
    expect(page.locator(".sparkline")).to_have_text("stopped")


def test_the_band_follows_a_step_and_keeps_its_width(send, open_chart):
    stream, _, _ = send(100 + NOISE[:900] + 50 * (np.arange(900) >= 400))
    _, values, low, high = drawn(open_chart(stream))
    assert (high - low)[100:].max() < 9
    assert ((low < values) & (values < high))[430:].mean() > 0.97


def test_the_band_of_means_is_as_wide_as_that_of_points(send, open_chart):
    stream, _, _ = send(100 + NOISE)
    x, _, low, high = drawn(open_chart(f"{stream}?span=all"))
    assert len(x) > 1100
    assert (high - low)[20:].min() > 3


def test_history_that_arrives_is_drawn_at_once(live_service, new_stream, open_chart):
    stream = new_stream()
    stream.fill(50)
    page = open_chart(f"{stream.id}?span=all")
    page.clock.set_fixed_time(time.time())  # so that the memory does not just expire
    stream.fill(2000)
    wait_until(lambda: drawn(page)[0, -1] == series.seconds(2000)[-1])
    assert drawn(page)[0, 0] < series.seconds(2000)[100]


def test_a_link_to_an_old_change_opens_a_chart_that_holds_it(send, open_chart):
    values = series.stepped(18_000, every=150, height=20)[:, 0]
    stream, times, events = send(values, step=20, report_routine=True, season="off")
    assert len(events) > 110
    change = events[3]
    page = open_chart(f"{stream}?change={change['detected_index']}")
    expect(page.locator(".changes details[open]")).to_contain_text(f"point {change['index']}")
    expect(page.get_by_role("button", name="Zoom to this change")).to_be_visible()
    assert x_range(page)[0] < times[change["index"]]
    expect(page.get_by_label("How far back")).to_have_value("7d")


def test_a_link_to_a_moment_opens_a_chart_that_holds_it(send, open_chart):
    stream, times, _ = send(100 + NOISE[:3000], step=20)
    moment = datetime.fromtimestamp(times[500], timezone(timedelta(hours=2)))
    page = open_chart(f"{stream}?time={moment.isoformat()}")
    expect(page.get_by_text("The dotted line is at")).to_be_visible()
    assert x_range(page)[0] < times[500]

    address, early = page.url.partition("?")[0], moment.astimezone(UTC) - timedelta(days=400)
    page.goto(f"{address}?time={early.isoformat()}")
    expect(page.get_by_text("is outside the chart")).to_be_visible()
    page.goto(f"{address}?time=noon")
    expect(page.get_by_text("The time in the link is not one like")).to_be_visible()


@pytest.mark.parametrize("batch", [5, 100])
def test_a_counter_without_timestamps_is_drawn_by_the_point(
    live_service, new_stream, open_chart, batch
):
    stream = new_stream(counter=True)
    for values in np.split(7 * np.arange(300), 300 // batch):
        live_service.http.post(f"{stream.path}/points", json={"values": values.tolist()})
    page = open_chart(stream.id)
    expect(page.locator("figcaption strong")).to_have_text("value, per point")
    assert set(drawn(page)[1, 1:]) == {7}
    assert len(sparkline_runs(page, stream.id)) == 1
    expect(page.locator(".sparkline")).to_have_text("7/point")


def test_rows_of_one_name_show_the_labels_that_differ(live_service, visit):
    name, shared = f"m_{uuid.uuid4().hex}", {"a": "1", "b": "2", "c": "3", "d": "4"}
    paths = [f"/{'x' * 150}/{each}" for each in ("first", "second")]
    rows = [({"__name__": name, **shared, "path": each}, [(1000, 1.0)]) for each in paths]
    remote_write.post(live_service.http, rows).raise_for_status()
    page = visit(live_service, f"#/streams?search={name}")
    chips = page.locator(".streams .chip:first-child")
    expect(chips).to_have_count(2)
    assert sorted(chips.all_inner_texts()) == [f"path={each}" for each in paths]
    assert chips.first.evaluate("chip => chip.scrollWidth <= chip.clientWidth")


def test_a_min_change_that_looks_like_a_percentage_is_warned_of(live_service, new_stream, visit):
    page = visit(live_service, new_stream().fill(10).fragment)
    page.get_by_role("button", name="Tune…").click()
    page.get_by_label("min_change").fill("20")
    expect(page.locator("dialog .notice")).to_contain_text("under 2,000%. For 20%, give 0.2.")
    page.get_by_role("button", name="Save").click()
    expect(page.locator(".notes")).to_contain_text("under 2,000%. For 20%, give 0.2.")


def test_an_open_incident_shows_that_its_series_has_stopped(serve, visit):
    service = serve(config="incidents.group_wait = 0")
    values = np.where(np.arange(600) < 580, 100 + NOISE[:600], 0)
    times = int(time.time()) - 1400 - 60 * np.arange(600)[::-1]
    body = {"values": values.tolist(), "timestamps": times.tolist()}
    service.http.post("/v1/streams/load/points", json=body).raise_for_status()
    [incident] = wait_until(service.incidents)
    page = visit(service)
    expect(page.locator(".origin .sparkline")).to_have_text("stopped")
    page.add_init_script(KEEP_PLOTS)
    page.goto(f"{service.url}/?again#/incidents/{incident['id']}")
    wait_until(lambda: x_range(page)[1] > times[-1] + 1000)
