"""The pages work behind a proxy that serves the service under a sub-path."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.programs import require

PREFIX, TOKEN = "/tools/watch", "t" * 20


@contextmanager
def proxy(target):
    """Pass on what is under the prefix, without it. Yields the URL, and the paths outside it."""
    outside = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(f"{PREFIX}/"):
                outside.append(self.path)
                return self.send_error(404)
            url = target + self.path.removeprefix(PREFIX)
            reply = httpx.request(self.command, url, headers=dict(self.headers), trust_env=False)
            self.send_response_only(reply.status_code)
            for header in reply.headers.multi_items():
                self.send_header(*header)
            self.end_headers()
            with suppress(OSError):
                self.wfile.write(reply.content)
            return None

        def do_POST(self):
            self.do_GET()

        def log_message(self, *_):
            """Keep the tests' output clean."""

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{PREFIX}", outside
        finally:
            server.shutdown()


def test_docs_redirects_and_signing_in_stay_under_the_prefix(serve):
    service = serve(token=TOKEN)
    with proxy(service.url) as (url, outside), chromium(require("chromium")) as browser:
        page = browser.new_page()
        page.goto(f"{url}/v1/streams/?limit=5")
        page.get_by_label("Token").fill(TOKEN)
        page.get_by_role("button").click()
        expect(page.locator("body")).to_contain_text('"total":0', timeout=30_000)
        assert page.url == f"{url}/v1/streams?limit=5"

        page.goto(f"{url}/docs/")
        assert page.url == f"{url}/docs"
        page.locator('[data-path="/healthz"]').click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response("**/healthz") as tried:
            page.get_by_role("button", name="Execute").click()
        assert (tried.value.url, tried.value.status) == (f"{url}/healthz", 200)
    assert set(outside) <= {"/favicon.ico"}
