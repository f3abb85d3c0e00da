"""The list of streams in Chromium, with few streams and with many, and the demo's first change."""

import argparse
import shutil
import statistics
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from playwright.sync_api import Browser, Page

from tests.support.browser import DESKTOP, chromium
from tests.support.servers import LiveService

FEW = 200
ROUNDS = 7
LIVE_CHANGES = 15
_LINES_PER_REQUEST = 2000
_PATIENCE_MS = 120_000

# Does something in the page, and counts the milliseconds until a row has the text. They are
# counted there, so that the driver's own delays are left out.
_TIME_UNTIL_LISTED = """async ([action, text]) => {
  const part = (name) => document.querySelector(`[data-part=${name}]`);
  const start = action === "open" ? 0 : performance.now();
  if (action === "next") part("next").click();
  if (action === "search") {
    part("search").value = text;
    part("search").dispatchEvent(new Event("input"));
  }
  while (!part("rows")?.textContent.includes(text)) await new Promise(requestAnimationFrame);
  return performance.now() - start;
}"""


def add_streams(service: LiveService, numbers: range) -> None:
    for first in numbers[::_LINES_PER_REQUEST]:
        lines = (
            f"node_{n:06},instance=host-{n % 500},job=node,serial=s{n:06} value=1"
            for n in range(first, min(first + _LINES_PER_REQUEST, numbers.stop))
        )
        service.http.post("/write", content="\n".join(lines)).raise_for_status()


def time_list(browser: Browser, service: LiveService, streams: int) -> dict[str, float]:
    """Median milliseconds. The search is the worst one: only the last stream matches."""
    steps = {"open": "node_000000", "next": "node_000051", "search": f"serial=s{streams - 1:06}"}
    times: dict[str, list[float]] = {action: [] for action in steps}
    for _ in range(ROUNDS):
        with browser.new_page(**DESKTOP) as page:
            page.goto(service.url, wait_until="commit")
            for action, text in steps.items():
                times[action].append(page.evaluate(_TIME_UNTIL_LISTED, [action, text]))
    return {action: statistics.median(each) for action, each in times.items()}


def report_list(browser: Browser, directory: Path, many: int) -> None:
    with LiveService(directory) as service:
        add_streams(service, range(FEW))
        small = time_list(browser, service, FEW)
        add_streams(service, range(FEW, many))
        total = service.http.get("/v1/streams").json()["total"]
        large = time_list(browser, service, many)
    print(f"| The list | {FEW} streams | {total:,} streams | Ratio |\n| --- | --- | --- | --- |")
    for action, few in small.items():
        print(f"| {action} | {few:.0f} ms | {large[action]:.0f} ms | {large[action] / few:.1f} |")


def wait_for_arrival(page: Page) -> float:
    page.locator(".feed li.fresh").first.wait_for(timeout=_PATIENCE_MS)
    page.locator(".feed").evaluate("feed => feed.replaceChildren()")
    return time.perf_counter()


def report_demo(browser: Browser, directory: Path) -> None:
    with browser.new_page(**DESKTOP) as page:
        start = time.perf_counter()
        with LiveService(directory, "--demo") as service:
            page.goto(service.url)
            page.locator(".feed li").first.wait_for(timeout=_PATIENCE_MS)
            first = time.perf_counter() - start
            wait_for_arrival(page)
            arrivals = [wait_for_arrival(page) for _ in range(LIVE_CHANGES + 1)]
    gaps = [after - before for before, after in pairwise(arrivals)]
    print(f"\nFrom `serve --demo` to a change on the page: {first:.1f} s")
    print(f"Between changes: median {statistics.median(gaps):.1f} s, longest {max(gaps):.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=50_000)
    parser.add_argument("--chromium", default=shutil.which("chromium"))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium(options.chromium) as browser:
        report_list(browser, Path(scratch) / "list", options.streams)
        report_demo(browser, Path(scratch) / "demo")


if __name__ == "__main__":
    main()
