"""The options for a time zone and holidays."""

import uuid

import pytest

from shiftwatch._stream import detector
from shiftwatch_service.backfill.targets import DryRun
from shiftwatch_service.cli.source import read_routing
from shiftwatch_service.ingest.batches import Batch
from tests.support.receiver import Receiver
from tests.support.series import stepped
from tests.support.shop import Shop

DAYS = ("2026-12-25", "2027-01-01")
VALUES = stepped(200, 2)


@pytest.fixture
def started(monkeypatch):
    """The settings of each detector that is given points."""
    found, take = [], detector.Detector._take

    def note(self, points, times):
        if len(points) > 1:
            found.append((self.settings.timezone, self.settings.holidays))
        return take(self, points, times)

    monkeypatch.setattr(detector.Detector, "_take", note)
    return found


@pytest.mark.parametrize("command", ["detect", "incidents"])
@pytest.mark.parametrize(
    ("flags", "zone"),
    [
        ([], None),
        (["--timezone", "Asia/Tokyo"], "Asia/Tokyo"),
        (["--timezone", "UTC", "--calendar-timezone", "Europe/Paris"], "Europe/Paris"),
    ],
)
def test_they_reach_the_detectors(run, save, started, command, flags, zone):
    assert run(command, save(VALUES), "--holidays", ",".join(DAYS), *flags).status == 0
    assert set(started) == {(zone, DAYS)}


def test_find_incidents_gives_an_iterator_s_holidays_to_merged_signals_too(started):
    shop = Shop(count=50)
    shop.service("checkout")
    shop.incidents(timezone="Asia/Tokyo", holidays=iter(DAYS))
    assert set(started) == {("Asia/Tokyo", DAYS)}


def test_a_file_has_a_date_to_a_line(run, save, started, tmp_path):
    (path := tmp_path / "days.txt").write_bytes(
        b"# Ours\r\n2027-01-01\r\n\r\n2026-12-25 # Xmas\r\n"
    )
    assert run("detect", save(VALUES), "--holidays", path).status == 0
    assert set(started) == {(None, DAYS)}


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        (["--holidays", "2026-02-30"], "--holidays: there is no such day as '2026-02-30'"),
        (["--holidays", "25/12/2026"], "--holidays takes dates such as 2026-12-25,2027-01-01"),
        (["--holidays", DAYS[0], "--time", "none"], "--holidays needs a time column"),
        (["--holidays", DAYS[0], "--offline"], "--holidays does not apply to --offline"),
        (["--calendar-timezone", "UTC", "--offline"], "--calendar-timezone does not apply"),
        (["--calendar-timezone", "Paris"], "a time zone must be a name such as"),
    ],
)
def test_bad_ones_are_explained(run, save, flags, error):
    outcome = run("detect", save(VALUES), *flags)
    assert outcome.status == 1
    assert outcome.error.startswith(f"Error: {error}")


def test_the_zone_of_a_file_does_not_stop_an_offline_search(run, save):
    assert run("detect", save(VALUES), "--offline", "--timezone", "Asia/Tokyo").status == 0


def test_send_sets_only_what_it_is_asked_to(run, save, live_service):
    stream = uuid.uuid4().hex

    def send(*flags):
        assert (
            run("send", save(VALUES), "--stream", stream, "--url", live_service.url, *flags).status
            == 0
        )
        settings = live_service.http.get(f"/v1/streams/{stream}").json()["settings"]
        return settings["timezone"], settings["holidays"]

    assert send("--calendar-timezone", "Asia/Tokyo", "--holidays", DAYS[0]) == (
        "Asia/Tokyo",
        [DAYS[0]],
    )
    assert send("--timezone", "UTC", "--holidays", "") == ("Asia/Tokyo", None)


def test_a_dry_run_takes_the_file_s_calendar_under_the_options(tmp_path, started):
    (config := tmp_path / "shiftwatch.toml").write_text(
        "timezone = 'Asia/Tokyo'\nholidays = [2026-11-03]"
    )
    DryRun(read_routing(config, {"holidays": DAYS})).learn(Batch.from_arrays("s", VALUES))
    assert set(started) == {("Asia/Tokyo", DAYS)}


def test_backfill_leaves_the_calendar_to_a_service(run):
    with Receiver() as mock:
        outcome = run("backfill", "--prometheus", mock.url, "--url", mock.url, "--timezone", "UTC")
    assert "--timezone goes with --dry-run" in outcome.error


def test_check_config_says_when_the_holidays_end(run, tmp_path):
    (config := tmp_path / "shiftwatch.toml").write_text(f"holidays = {list(DAYS)}")
    assert (
        f"calendar: UTC, with holidays from {DAYS[0]} to {DAYS[1]}"
        in run("check-config", config).out
    )
