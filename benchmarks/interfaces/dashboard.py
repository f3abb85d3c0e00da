"""The dashboard in Chromium, with few streams and with many."""

import argparse
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser

from tests.support import remote_write
from tests.support.browser import DESKTOP, chromium
from tests.support.servers import LiveService, wait_until

FEW = 200
ROUNDS = 3
STEPPING_SHARE = 25  # one stream in so many has a change
_SERIES_PER_REQUEST = 2000

# Does something in the page, and counts the milliseconds until a part has the text. They are
# counted there, so that the driver's own delays are left out.
_TIME_UNTIL_SHOWN = """async ([name, text, search]) => {
  const part = (name) => document.querySelector(`[data-part=${name}]`);
  const start = search ? performance.now() : 0;
  if (search) {
    part("search").value = search;
    part("search").dispatchEvent(new Event("input"));
  }
  while (!part(name)?.textContent.includes(text) || document.querySelector("[aria-busy]")) {
    await new Promise(requestAnimationFrame);
  }
  return performance.now() - start;
}"""


def add_streams(service: LiveService, numbers: range) -> None:
    rng, now = np.random.default_rng(0), int(time.time())

    def series(number: int) -> tuple:
        labels = {"instance": f"host-{number // 100}", "job": "node", "serial": f"s{number:06}"}
        values = np.repeat([100, 300], [100, 10]) if number % STEPPING_SHARE == 0 else np.ones(1)
        times = 1000 * (now + np.arange(-len(values), 0))
        samples = zip(times.tolist(), rng.normal(values).tolist(), strict=True)
        return {"__name__": f"node_{number % 100:03}_bytes", **labels}, list(samples)

    for first in numbers[::_SERIES_PER_REQUEST]:
        part = range(first, min(first + _SERIES_PER_REQUEST, numbers.stop))
        remote_write.post(service.http, list(map(series, part))).raise_for_status()
    wait_until(service.incidents, "an incident")


def time_pages(browser: Browser, service: LiveService, streams: int) -> dict[str, float]:
    """Median milliseconds. The searches are the worst ones: a single stream matches."""
    last = f"s{streams - 1:06}"
    steps = {
        "Home": ("#/", "verdict", "open incident", ""),
        "Changes": ("#/events", "rows", "rose", ""),
        "Streams": ("#/streams", "rows", "rose", ""),
        "A search for a label": ("#/streams", "rows", last, f'serial="{last}"'),
        "A search by a regular expression": ("#/streams", "rows", last, f'serial=~"{last}|x"'),
    }
    times: dict[str, list[float]] = {step: [] for step in steps}
    for _ in range(ROUNDS):
        for step, (fragment, *awaited) in steps.items():
            with browser.new_page(**DESKTOP) as page:
                page.goto(
                    f"{service.url}/{fragment}", wait_until="load" if awaited[-1] else "commit"
                )
                times[step].append(page.evaluate(_TIME_UNTIL_SHOWN, awaited))
    return {step: statistics.median(each) for step, each in times.items()}


def report(browser: Browser, directory: Path, many: int) -> None:
    with LiveService(directory) as service:
        add_streams(service, range(FEW))
        small = time_pages(browser, service, FEW)
        add_streams(service, range(FEW, many))
        large = time_pages(browser, service, many)
    print(
        f"| Until it shows | {FEW} streams | {many:,} streams | Ratio |\n| --- | --- | --- | --- |"
    )
    for step, few in small.items():
        print(f"| {step} | {few:,.0f} ms | {large[step]:,.0f} ms | {large[step] / few:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=50_000)
    parser.add_argument("--chromium", default=shutil.which("chromium"))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium(options.chromium) as browser:
        report(browser, Path(scratch), options.streams)


if __name__ == "__main__":
    main()
