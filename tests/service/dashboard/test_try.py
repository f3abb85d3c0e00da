"""The page for trying a file shows what the command that it offers prints."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support import series

NOISE = np.random.default_rng(0).normal(size=(3, 400))
STEP = np.arange(400) >= 250


def table(heading, *columns):
    return "\n".join([heading, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


HOSTS = table(
    "time,host,value",
    series.seconds(400).repeat(3),
    ["web-1", "web-2", "<b>db"] * 400,
    (NOISE + np.array([10 + 0 * STEP, 50 + 9 * STEP, 90 - 9 * STEP])).T.ravel(),
)
BENCHMARK = table(
    "commit,seconds",
    [f"c{n:06x}" for n in range(30)],
    4 + NOISE[0, :30] / 20 + (np.arange(30) > 17),
)
COMMAS = table(
    'time,"wait, ms","the ""size"", kB",load', series.seconds(400), *(20 + NOISE + 8 * STEP)
)
COUNTER = table("requests", np.cumsum(50 + NOISE[0] + 20 * STEP))
# A file's name and text, the controls that are set, and what the last adds to the command.
CASES = {
    "a long file": ("hosts.csv", HOSTS, {}, ""),
    "one host of it": ("hosts.csv", HOSTS, {"False alarms": "7", "--where": "host=web-2"}, "web-2"),
    "a long file offline": ("it's.csv", HOSTS, {"Offline": True}, "--offline"),
    "a short history": ("-bench.csv", BENCHMARK, {}, "--offline"),
    "names with commas": ("a b.csv", COMMAS, {"load": False, "Each column": True}, "--each"),
    "a counter": ("total.csv", COUNTER, {"Counter": True, "Season": "off"}, "--season off"),
}


def upload(page, name, text):
    file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    page.locator("input[type=file]").set_input_files(file)
    expect(page.locator(".drop strong")).to_have_text(name)
    expect(page.locator(".usage")).to_be_visible()


def changes_shown(page):
    """Each series' name, with each of its summaries."""
    choice, shown = page.locator(".series-choice select"), []
    for name in choice.locator("option").evaluate_all("all => all.map((each) => each.value)"):
        if name:
            choice.select_option(name)
        shown += [(name, text) for text in page.locator(".changes .summary").all_inner_texts()]
    return shown


@pytest.mark.parametrize(("name", "text", "controls", "part"), CASES.values(), ids=CASES)
def test_the_page_shows_what_its_command_prints(
    live_service, visit, tmp_path, name, text, controls, part
):
    page = visit(live_service, "#/try")
    upload(page, name, text)
    page.get_by_text("How the file is read").click()
    for label, value in controls.items():
        control = page.locator("form").get_by_label(label)
        control.set_checked(value) if isinstance(value, bool) else control.fill(value)
        control.blur()
    expect(page.locator(".usage pre").first).to_contain_text(part)
    command = page.locator(".usage pre").first.inner_text()

    (tmp_path / name).write_text(text)
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    ran = subprocess.run(
        f"{command} --json", shell=True, cwd=tmp_path, env=os.environ | path, capture_output=True
    )
    assert ran.returncode == 0, ran.stderr
    events = [json.loads(line) for line in ran.stdout.splitlines()]
    assert events
    assert changes_shown(page) == [(each.get("series", ""), each["summary"]) for each in events]
    notes = [line for line in ran.stderr.decode().splitlines() if line.startswith("Note: ")]
    assert [f"Note: {each}" for each in page.locator(".notes li").all_inner_texts()] == [
        each for each in notes if "Compiling" not in each
    ]


def test_a_long_file_opens_on_a_series_that_changed(live_service, visit):
    page = visit(live_service, "#/try")
    upload(page, "hosts.csv", HOSTS)
    options = ["web-1 (0 changes)", "web-2 (1 change)", "<b>db (1 change)"]
    expect(page.locator(".series-choice option")).to_have_text(options)
    expect(page.locator(".series-choice select")).to_have_value("web-2")


def test_nothing_carries_over_to_the_next_file(live_service, visit):
    page = visit(live_service, "#/try")
    upload(page, "total.csv", COUNTER)
    page.get_by_label("Counter").check()
    page.get_by_label("Smallest change").fill("3")
    expect(page.locator(".usage")).to_contain_text("--min-effect 3 --counter")
    page.get_by_label("Clip spikes").check()
    upload(page, "next.csv", COMMAS)
    command = page.locator(".usage pre").first
    expect(command).to_contain_text("next.csv")
    assert shlex.split(command.inner_text())[3:] == ["--arl", "100000", "--min-effect", "0"]
    expect(page.get_by_label("Clip spikes")).not_to_be_checked()
