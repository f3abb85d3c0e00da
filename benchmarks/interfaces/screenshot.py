"""Takes the README's picture of the dashboard, from the demo."""

import shutil
import tempfile
import time
from pathlib import Path

from playwright.sync_api import expect

from shiftwatch_service.demo.feeder import TICK_NANOSECONDS
from shiftwatch_service.demo.scenarios import CYCLE
from tests.support.browser import DESKTOP, chromium
from tests.support.servers import LiveService, wait_until

TARGET = Path(__file__).parents[2] / "docs" / "images" / "dashboard.png"
# At these ticks of a cycle, the chart holds the whole of the database's slow disk.
_TICKS = range(1120, 1170)


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        LiveService(scratch, "--demo") as service,
        chromium(shutil.which("chromium")) as browser,
    ):
        page = browser.new_page(**DESKTOP, device_scale_factor=1.5)
        wait_until(lambda: time.time_ns() // TICK_NANOSECONDS % CYCLE in _TICKS, seconds=300)
        page.goto(f"{service.url}/#/streams/demo.database")
        page.locator(".changes summary", has_text="disk wait ms rose").first.click()
        expect(page.locator("details[open]")).to_contain_text("disk wait ms rose")
        page.mouse.move(0, 0)
        page.screenshot(path=TARGET)


if __name__ == "__main__":
    main()
