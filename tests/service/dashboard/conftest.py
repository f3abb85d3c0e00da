import uuid
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.support import series
from tests.support.browser import DESKTOP, chromium
from tests.support.programs import require

PATIENCE_MS = 60_000


# Playwright keeps an event loop running in this thread, so it must not outlive the module.
@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with chromium(require("chromium")) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Open a service's page. The test fails on a script error or a request to anywhere else."""
    faults = []
    with ExitStack() as stack:

        def open_page(service, fragment="", **device):
            def check_request(request):
                if not request.url.startswith(f"{service.url}/"):
                    faults.append(request.url)

            context = stack.enter_context(browser.new_context(**DESKTOP | device))
            context.set_default_timeout(PATIENCE_MS)
            page = context.new_page()
            page.on("pageerror", faults.append)
            page.on("request", check_request)
            page.goto(f"{service.url}/{fragment}")
            return page

        yield open_page
    assert faults == []


class Stream:
    """A stream of the shared service, whose level moves every 400 points."""

    def __init__(self, service, dim=1, **settings):
        self.id = f"page.{uuid.uuid4().hex[:8]}"
        self.fragment = f"#/streams/{self.id}"
        self.path = f"/v1/streams/{self.id}"
        self.events = []
        self._http = service.http
        self._values = series.stepped(2000, dim)
        self._sent = 0
        self._http.put(self.path, json={"dim": dim, "arl": 1e9, **settings}).raise_for_status()

    def fill(self, count):
        body = series.body(self._values, self._sent, count)
        reply = self._http.post(f"{self.path}/points", json=body).raise_for_status()
        self.events += reply.json()["events"]
        self._sent = count
        return self


@pytest.fixture
def new_stream(live_service):
    return lambda dim=1, **settings: Stream(live_service, dim, **settings)
