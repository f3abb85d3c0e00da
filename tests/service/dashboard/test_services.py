"""The list of services, and one service's page, in Chromium."""

import time

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE
from tests.support.servers import LiveService, wait_until
from tests.support.shop import NEW, Shop

MARKUP = "<img src=x onerror=alert(1)>"
SLOW_POD = f"checkout-{NEW}-h2rlc"
DEPLOY_COLOUR = [0x0B, 0x7F, 0x76]


@pytest.fixture(scope="module")
def service(tmp_path_factory, redis_server):
    store = {"redis_url": redis_server.url, "key_prefix": "services"}
    with LiveService(tmp_path_factory.mktemp("service"), **store) as running:
        shop = Shop(count=170, start=int(time.time()) - 15 * 169)
        shop.service("cart", 2)
        shop.pod("cart", 2, end=160)
        shop.pod("gone", end=100)
        shop.service("checkout", rate=20)
        shop.pod("checkout", 3, template=NEW, version=MARKUP, first=150, rate=20, median=0.3)
        shop.send(running.http)
        wait_until(running.incidents, "the incident")
        yield running


def has_deploy_mark(page, selector):
    """Whether a chart has pixels of that colour."""
    script = """([selector, rgb]) => {
        const canvas = document.querySelector(selector);
        if (!canvas?.width) return false;
        const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const isNear = (at) => rgb.every((each, i) => Math.abs(data[at + i] - each) < 6);
        return data.some((_, at) => at % 4 === 0 && data[at + 3] > 99 && isNear(at));
    }"""
    return wait_until(lambda: page.evaluate(script, [selector, DEPLOY_COLOUR]), "the deploy's mark")


def test_a_row_leads_to_the_replicas_and_to_the_incident_each_with_the_deploy(service, visit):
    page = visit(service)
    page.get_by_role("link", name="Services").click()
    rows = page.locator("table.services tbody tr")
    expect(rows.locator("a.name")).to_have_text(["checkout", "cart", "gone"])
    for text in ("4 of 4 up", f"{SLOW_POD} is odd", MARKUP, "severity"):
        expect(rows.first).to_contain_text(text)
    expect(rows.first.locator("line.deploy")).to_have_count(3)
    expect(rows.last).to_contain_text("stopped")
    expect(rows.last).not_to_contain_text("1 of 1 up")

    page.get_by_role("link", name="checkout", exact=True).click()
    expect(page.locator("tr.troubled")).to_contain_text(SLOW_POD)
    expect(page.locator("tr .sparkline")).to_have_count(4 * 3)
    assert has_deploy_mark(page, ".signals canvas")
    page.locator(".troubles a").click()
    expect(page.locator(".facts")).to_contain_text(MARKUP)
    assert has_deploy_mark(page, ".suspects canvas")
    page.locator(".caption a").first.click()
    assert has_deploy_mark(page, ".charts canvas")


def test_a_search_narrows_the_list_and_a_workload_leads_to_all_its_streams(service, visit):
    page = visit(service, "#/services")
    page.get_by_role("searchbox").fill("CART")
    expect(page.locator("a.name")).to_have_text(["cart"])
    page.locator("a.name").click()
    expect(page.locator("tr.ended")).to_contain_text("cart-7d9f8b6c5-t9wbz")
    page.get_by_role("link", name="Its streams").click()
    expect(page.locator("a.name", has_text="cart-").first).to_be_visible()
    expect(page.locator("a.name", has_text="checkout")).to_have_count(0)
    page.goto(f"{service.url}/#/services/nothing")
    expect(page.get_by_role("status").last).to_contain_text("no such workload")


@pytest.mark.parametrize("fragment", ["#/services", "#/services/checkout"])
def test_both_pages_fit_a_phone(service, visit, fragment):
    page = visit(service, fragment, **PHONE)
    expect(page.locator(".sparkline").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
