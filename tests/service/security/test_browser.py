"""What Chromium really sends, for another site's page and for the service's own."""

import threading
import uuid
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.programs import require
from tests.support.tokens import TOKENS, bearer

# Resolves to what each attempt managed. A write shows only in the service's list of streams.
ATTEMPTS = """async ([url, stream]) => {
  const outcome = (target, success) => new Promise((resolve) => {
    target.addEventListener(success, () => resolve(target));
    target.addEventListener("error", () => resolve(null));
  });
  const options = { credentials: "include" };
  const post = { ...options, method: "POST", mode: "no-cors", body: '{"values": [1]}' };
  await fetch(`${url}/v1/streams/${stream}/points`, post).catch(() => null);
  const feed = new EventSource(`${url}/v1/events/live`, { withCredentials: true });
  return {
    feed: Boolean(await outcome(feed, "open")),
    read: await fetch(`${url}/v1/streams`, options).then((reply) => reply.ok, () => false),
    socket: Boolean(await outcome(new WebSocket(`${url.replace("http", "ws")}/v1/ws`), "open")),
  };
}"""
PATIENT = {"timeout": 60_000}


@pytest.fixture(scope="module")
def browser():
    with chromium(require("chromium")) as browser:
        yield browser


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        context.set_default_timeout(PATIENT["timeout"])
        yield context.new_page()


@pytest.fixture
def other_site(tmp_path):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_with_no_token_its_own_page_can_read_and_write_and_no_other(live_service, page, other_site):
    for site, allowed in [(other_site, False), (f"{live_service.url}/docs", True)]:
        stream = uuid.uuid4().hex
        page.goto(site)
        managed = page.evaluate(ATTEMPTS, [live_service.url, stream])
        managed["write"] = live_service.http.get(f"/v1/streams/{stream}").is_success
        assert managed == dict.fromkeys(["feed", "read", "socket", "write"], allowed)


def test_signing_in_lets_its_own_page_read_and_no_other(serve, page, other_site):
    service = serve(token=TOKENS["admin"])
    page.goto(service.url)
    page.get_by_label("Token").fill("a-wrong-one")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not a token", **PATIENT)
    page.get_by_label("Token").fill(TOKENS["admin"])
    with page.expect_event("load"), page.expect_response(f"{service.url}/") as dashboard:
        page.keyboard.press("Enter")
    assert dashboard.value.ok

    # The other site differs only by its port, so the browser sends it the cookie.
    for site, reads in [(f"{service.url}/docs", True), (other_site, False)]:
        page.goto(site)
        managed = page.evaluate(ATTEMPTS, [service.url, "s"])
        assert managed == {"feed": reads, "read": reads, "socket": False}
    assert service.http.get("/v1/streams", headers=bearer("admin")).json()["streams"] == []


def test_the_docs_page_works_with_its_own_files(live_service, page):
    page.goto(f"{live_service.url}/docs")
    expect(page.get_by_text("/v1/tests/normality")).to_be_visible(**PATIENT)
