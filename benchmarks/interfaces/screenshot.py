"""Takes the manual's pictures of the dashboard, from the demo."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import expect

from tests.support.browser import DESKTOP, chromium
from tests.support.servers import LiveService, wait_until

IMAGES = Path(__file__).parents[2] / "docs" / "images"


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        LiveService(scratch, "--demo") as service,
        chromium(shutil.which("chromium")) as browser,
    ):
        page = browser.new_page(**DESKTOP, device_scale_factor=1.5)
        wait_until(service.incidents, "the demo's incident")
        page.goto(f"{service.url}/#/services")
        expect(page.locator(".troubles a").first).to_be_visible()
        box = page.locator("main").bounding_box()
        clip = {
            "x": 0,
            "y": 0,
            "width": DESKTOP["viewport"]["width"],
            "height": box["y"] + box["height"],
        }
        page.screenshot(path=IMAGES / "dashboard.png", clip=clip)
        page.locator(".troubles a").first.click()
        expect(page.locator(".readout").first).to_contain_text("expected")
        page.mouse.move(0, 0)
        page.screenshot(path=IMAGES / "incident.png")


if __name__ == "__main__":
    main()
