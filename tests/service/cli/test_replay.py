"""`shiftwatch replay` on a real Prometheus, with its report read in Chromium."""

import re
import time
import weakref
from itertools import pairwise

import httpx
import numpy as np
import pytest

from shiftwatch_service.delivery.notices import outcome
from shiftwatch_service.replay import run as replaying
from tests.support import remote_write
from tests.support.browser import PHONE, chromium
from tests.support.incidents import faulty, listed
from tests.support.programs import require
from tests.support.prometheus import Prometheus, load_history
from tests.support.query_proxy import failure, query_proxy
from tests.support.receiver import Receiver
from tests.support.servers import free_port, wait_until
from tests.support.shop import Shop

NOW = int(time.time()) // 60 * 60
LIVE = '{source="live"}'
MARKUP = '<img src=//127.0.0.1:1/x>$style"</p>'


def make_shop():
    """Errors that latency joins, and later a slow deploy. Each pod has its own phase."""
    shop = Shop(count=520, start=NOW - 15 * 521)
    errors, median = shop.steps(0, (200, 250, 0.1)), shop.steps(0.06, (230, 250, 0.6))
    shop.service("cart", errors=errors, median=median)
    shop.deploy("checkout", 420, median=0.2)
    return shop


SHOP = make_shop()
# A host that is scraped every minute, whose fault comes between those of the shop.
QUEUE = faulty(130, (80, 90, 400))[:, 0]


def send(client, first, end):
    """Some scrapes of the shop, and the host's of the same time, which a stale marker ends."""
    scrapes = (at for at in range(first, end) if at % 4 == 3)
    host = [(1000 * int(SHOP.times[at] + 7), QUEUE[at // 4]) for at in scrapes]
    if end == SHOP.count:
        host[-1] = host[-1][0], remote_write.STALE
    labels = {"__name__": "queue_depth", "instance": "web-1", "source": "live"}
    series = [*SHOP.scrapes(first, end, source="live"), (labels, host)]
    remote_write.post(client, series).raise_for_status()


def older_history():
    def minutes(count, step=1):
        return NOW - 4 * 3600 - 60.0 * step * np.arange(count, 0, -1)

    history, gappy = {}, np.r_[0:170, 190:300]
    escaped = MARKUP.replace('"', '\\"')
    history[f'gappy{{instance="{escaped}"}}'] = (
        minutes(300)[gappy],
        faulty(300, (200, 220, 99))[gappy, 0],
    )
    rates = faulty(300, (200, 220, 900))[:, 0]
    history['jobs_total{instance="a"}'] = (
        minutes(300),
        np.r_[60 * rates[:180].cumsum(), 60 * rates[180:].cumsum()],
    )
    history['calm{instance="a"}'] = minutes(300), faulty(300)[:, 0]
    for day, height in enumerate([40, 150, 4000]):
        values = faulty(1152, (150 + 400 * day, 160 + 400 * day, height), seed=day)[:, 0]
        history[f'graded{{instance="h{day}",zone="z"}}'] = minutes(1152, 5), values
    for host in range(210):
        values = faulty(120, (90, 95, 500 + host), seed=host)[:, 0]
        history[f'many{{instance="h{host}"}}'] = minutes(120) - 1200 * host, values
    for host, name in enumerate(["left", "right"]):
        values = faulty(300, (200, 220, 500), seed=host)[:, 0]
        history[f'paired_{name}{{instance="h{host}",zone="z"}}'] = minutes(300), values
    return history


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    directory = tmp_path_factory.mktemp("prometheus")
    load_history(directory, older_history())
    with (
        Prometheus(directory, None, options=["--web.enable-remote-write-receiver"]) as running,
        httpx.Client(base_url=running.url, trust_env=False) as http,
    ):
        for first in range(0, SHOP.count, 40):
            send(http, first, first + 40)
        yield running


@pytest.fixture(scope="module")
def browser():
    with chromium(require("chromium")) as browser:
        yield browser


@pytest.fixture
def report(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out/report.html"


@pytest.fixture
def replay(run, prometheus, report, tmp_path):
    def start(*flags, source=prometheus.url, config=None):
        if config:
            (tmp_path / "rules.toml").write_text(config)
            flags += "--config", tmp_path / "rules.toml"
        return run("replay", "--prometheus", source, "--report", report, *flags)

    return start


@pytest.fixture
def read(replay, browser, report):
    """Replay, and open the report on a phone. It must fit, and ask for nothing else."""
    with browser.new_context(**PHONE, color_scheme="dark") as context:

        def open_report(selector, **options):
            result = replay("--match", selector, **options)
            assert result.status == 0, result.err
            page, requests = context.new_page(), []
            page.on("request", lambda request: requests.append(request.url))
            page.goto(report.as_uri())
            assert requests == [report.as_uri()]
            width = page.evaluate("document.documentElement.scrollWidth")
            assert width == PHONE["viewport"]["width"]
            return page

        yield open_report


def texts(page, selector):
    return page.locator(selector).all_inner_texts()


def pages_by_severity(page):
    rows = (row.split("\t") for row in texts(page, "#severities tbody tr"))
    return {float(setting.removeprefix("min_severity = ")): int(n) for setting, n, *_ in rows}


def test_it_pages_as_the_service_does_on_the_same_samples(read, serve):
    config = "[incidents]\ngroup_wait = 0\n"
    with Receiver() as receiver:
        sink = f'name = "all"\ntype = "webhook"\nsend = "incidents"\nurl = "{receiver.url}"\n'
        service = serve(config=f"{config}[[sinks]]\n{sink}")

        def sent():
            notices = (each.json() for each in receiver.accepted)
            return [each for each in notices if each["type"] != "incident.resolved"]

        # Each fault comes a scrape at a time, and the service has time to page before the next.
        first = 0
        for count, fault in enumerate([200, 230, 320, 420], 1):
            edges = [*range(first, fault, 20), *range(fault, fault + 13)]
            for span in pairwise(edges):
                send(service.http, *span)
            wait_until(lambda count=count: len(sent()) >= count, f"page {count}")
            first = edges[-1]
        send(service.http, first, SHOP.count)
        wait_until(lambda: len(listed(service.http, status="resolved")) == 2, "two ends")
        notices, incidents = sent(), service.incidents()

    page = read(LIVE, config=config)
    verbs = {"incident.opened": "Paged", "incident.escalated": "Escalated"}
    assert texts(page, ".page b") == [verbs[each["type"]] for each in notices]
    assert texts(page, ".page b") == ["Paged", "Escalated", "Paged", "Paged"]
    assert texts(page, "h1") == ["It would have sent 4 pages: 3 incidents and 1 escalation"]
    assert texts(page, ".page:first-child time") == [
        each["opened_time"][:19].replace("T", " ") + " UTC" for each in incidents
    ]
    for summary, notice in zip(texts(page, ".summary"), notices, strict=True):
        assert summary.partition(": ")[0] == notice["data"]["summary"].partition(": ")[0]
    assert texts(page, ".summary")[2] == notices[2]["data"]["summary"]
    assert "the deploy of 1.2.0" in texts(page, ".summary")[3]
    for end, incident in zip(texts(page, ".end"), incidents, strict=True):
        assert end.startswith(outcome(incident) if incident["resolution"] else "Still open")


def test_each_row_of_the_table_is_what_that_setting_gives(read):
    page = read("graded")
    table = pages_by_severity(page)
    assert table[0.5] == 3
    assert table[10] < table[3] < table[0.5]
    assert texts(page, "#severities thead th") == ["Setting", "Pages", "A day", "A day, from day 3"]
    assert texts(page, "[aria-current=true] td") == ["3", "0.75", "0.5"]
    assert "its first days are also learning" in page.inner_text("header")
    for severity in 3, 10:
        page = read("graded", config=f"[incidents]\nmin_severity = {severity}")
        assert page.locator(".page").count() == table[severity]
        assert pages_by_severity(page) == table
        assert page.inner_text("pre") == f"[incidents]\nmin_severity = {severity}"


def test_rules_and_groups_apply(read):
    assert "2 hosts with zone=z" in read("paired_*").inner_text(".summary")
    summary = read("paired_*", config='[incidents]\ngroup_by = "zone"').inner_text(".summary")
    assert re.fullmatch(r"h\d: paired_\w+ rose .* UTC, with 1 related series", summary)
    rule = '[[rules]]\nname = "both"\nsum = "paired_*"\nby = ["zone"]\nraw = false'
    assert "both rose from 200 to 1,20" in read("paired_*", config=rule).inner_text(".summary")


def test_labels_stay_text_and_a_gap_is_a_gap(read):
    page = read("gappy")
    assert page.inner_text(".summary").startswith(f"{MARKUP}: gappy rose from 100 to ")
    assert page.inner_text("figcaption").startswith(MARKUP)
    assert page.locator("img").count() == 0
    assert page.get_attribute(".line", "d").count("M") == 2
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(14, 17, 22)"


def test_a_counter_is_drawn_as_its_rate_without_its_reset(read):
    high, low = texts(read("jobs_total"), ".values span")
    assert float(low.removesuffix("/s")) == pytest.approx(100, abs=10)
    assert float(high.removesuffix("/s").replace(",", "")) == pytest.approx(1000, abs=10)


def test_a_quiet_history_says_so(read):
    page = read("calm")
    assert page.inner_text("h1") == "It would have sent no page"
    assert "1 series of 1 workload" in page.inner_text("header")
    assert "All of this time was also learning" in page.inner_text("header")
    assert set(pages_by_severity(page).values()) == {0}


def test_many_incidents_need_little_room_and_one_group_in_memory(read, report, monkeypatch):
    held, counts, points_in = weakref.WeakValueDictionary(), [], replaying.points_in

    def counted(*arguments):
        points = points_in(*arguments)
        held[len(counts)] = points.values
        counts.append(len(held))
        return points

    monkeypatch.setattr(replaying, "points_in", counted)
    page = read("many")
    assert (page.locator("article").count(), page.locator("figure").count()) == (210, 200)
    assert "Only the 200 severest incidents have charts" in page.inner_text("#incidents")
    assert report.stat().st_size < 400_000
    assert (len(counts), max(counts)) == (210, 1)


def test_it_keeps_only_the_report_and_no_credentials(replay, prometheus, report, monkeypatch):
    def answer(url, forward):
        return failure(422, "no such thing") if "h1" in url.params.get("query", "") else None

    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(name, str(report.parent))
    monkeypatch.chdir(report.parent)
    with query_proxy(prometheus.url, answer) as proxy:
        source = proxy.url.replace("//", "//alice:s3cret@") + "?key=s3cret"
        result = replay("--match", "graded", "--match", "calm", source=source)
    assert proxy.requests[-1].headers["authorization"] == "Basic YWxpY2U6czNjcmV0"
    assert "skipped 1 stream whose series could not be read" in result.error
    assert "It would have sent 2 pages, or 0.5 a day." in result.out
    assert list(report.parent.iterdir()) == [report]
    assert "Left out, because the server refused a series: 1 stream" in report.read_text()
    assert not re.search("alice|s3cret", report.read_text() + result.out + result.err)


def test_bad_input_is_named_and_leaves_an_earlier_report(replay, report):
    nowhere = f"127.0.0.1:{free_port()}"
    assert "cannot reach" in replay(source=nowhere).error
    assert not report.exists()
    report.write_text("earlier")
    assert "--since must be" in replay("--since", "soon").error
    assert "parse error" in replay("--match", "calm{").error
    assert "no series of the last 14d matches" in replay("--match", "absent").error
    assert "no series of the last 1h matches" in replay("--match", "calm", "--since", "1h").error
    assert "min_severity" in replay(config="[incidents]\nmin_severity = 0").error
    for path in report.parent, report.parent / "absent/report.html":
        assert f"cannot write {path}" in replay("--report", path, source=nowhere).error
    assert report.read_text() == "earlier"
