"""`detect` on short files, long files and wide ones, and its exit status."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def results(n, at, size=20):
    return (100 + noise(n, seed=1) + size * (np.arange(n) >= at))[:, np.newaxis]


@pytest.fixture
def write(tmp_path):
    def to_csv(frame):
        frame.to_csv(tmp_path / "table.csv", index=False)
        return tmp_path / "table.csv"

    return to_csv


def fleet(hosts=20):
    """Hosts at different levels, of which the eighth steps at its point 300."""
    values = 10 * np.arange(hosts) + noise(500, hosts)
    values[300:, 7] += 8
    wide = pd.DataFrame(values, columns=[f"web-{number}" for number in range(hosts)])
    wide.insert(0, "time", pd.date_range("2026-01-05", periods=500, freq="min"))
    return wide


def long_fleet():
    return fleet().melt("time", var_name="host")


def where(outcome):
    return [(each.get("series"), each["index"]) for each in outcome.objects]


def test_a_short_file_is_searched_offline(run, save):
    path = save(results(35, 22))
    assert where(run("detect", path, "--offline", "--json")) == [(None, 22)]
    assert "detected" not in run("detect", path, "--offline").out
    assert "too short, at 7 points" in run("detect", save(results(7, 4)), "--offline").error


@pytest.mark.parametrize(("n", "at"), [(20, 10), (35, 35), (60, 2), (2000, 2000)])
def test_plain_detect_says_what_it_did_not_watch(run, save, n, at):
    outcome = run("detect", save(results(n, at)))
    assert "No changes found" not in outcome.out
    assert "--offline" in outcome.out


@pytest.mark.parametrize("flags", [(), ("--offline",)])
@pytest.mark.parametrize(
    "arrange",
    [
        lambda rows: rows,
        lambda rows: rows.sort_values("time"),
        lambda rows: rows.sample(frac=1, random_state=0),
        lambda rows: rows.assign(time=rows.time + pd.to_timedelta(rows.index // 500, "s")),
        lambda rows: rows.assign(status=np.where(noise(len(rows)) > 1.5, "slow", "ok")),
        lambda rows: rows.rename(columns={"host": "rechner"}).sort_values("time"),
        lambda rows: rows.drop(columns="time"),
        lambda rows: rows.sort_values("time").drop(columns="time").set_axis(["a", "b"], axis=1),
    ],
)
def test_each_series_of_a_long_file_is_watched_by_itself(run, write, arrange, flags):
    outcome = run("detect", write(arrange(long_fleet())), "--json", *flags)
    assert where(outcome) == [("web-7", 300)]
    assert "20 series" in outcome.err


def test_keys_may_be_numbers_or_several_or_named(run, write):
    rows = long_fleet()
    numbered = rows.assign(host=rows.index // 500).sort_values("time")
    assert where(run("detect", write(numbered), "--json")) == [("7", 300)]
    path = write(numbered.rename(columns={"host": "lane"}))
    assert where(run("detect", path, "--json", "--by", "lane")) == [("7", 300)]
    assert "no column 'hots'" in run("detect", path, "--by", "hots").error
    two = pd.concat([rows.assign(metric="cpu"), rows.assign(metric="load", value=noise(10_000))])
    assert where(run("detect", write(two), "--json", "--offline")) == [("web-7 cpu", 300)]


def test_a_remark_splits_nothing(run, write):
    rows = fleet()[["time", "web-7"]].assign(release=np.repeat(["old", "new"], [300, 200]))
    assert where(run("detect", write(rows), "--json")) == [(None, 300)]


def test_each_column_of_a_wide_file_is_watched_by_itself(run, write, tmp_path):
    path = write(fleet(100))
    assert "--each" in run("detect", path).error
    outcome = run("detect", path, "--each", "--offline", "--json", "--plot", tmp_path / "out.png")
    assert where(outcome) == [("web-7", 300)]
    assert imread(tmp_path / "out.png").std() > 0
    assert "web-7" in run("detect", path, "--each").out


def test_a_series_too_short_is_named(run, write):
    rows = long_fleet().iloc[:1003]
    outcome = run("detect", write(rows), "--offline")
    assert "Left out 'web-2'" in outcome.err
    assert outcome.out == "No changes found in 2 of 3 series.\n"


def commits(slowdown=0):
    number = np.repeat(np.arange(60), 10)
    times = 100 + noise(60)[number] + 0.2 * noise(600, seed=1) + slowdown * (number >= 55)
    start = pd.Timestamp("2026-01-05")
    return pd.DataFrame(
        {
            "date": start + pd.to_timedelta(number, "D"),
            "started": start + pd.to_timedelta(np.arange(600), "h"),
            "commit": [f"a{each * 7919:x}z" for each in number],
            "tag": [f"v{each}" for each in number],
            "build": number + 100,
            "run": np.tile(np.arange(10), 60),
            "ms": times,
        }
    )


@pytest.mark.parametrize(
    "columns", ["date", "commit", "tag", "build", "started commit", "date run", "commit run"]
)
def test_rows_that_share_a_time_or_a_key_are_repeats(run, write, columns):
    chosen = [*columns.split(), "ms"]
    quiet = run("detect", write(commits()[chosen]), "--offline")
    assert (quiet.out, "60 points" in quiet.err) == ("No changes found.\n", True)
    assert where(run("detect", write(commits(20)[chosen]), "--offline", "--json")) == [(None, 550)]


def test_repeats_within_the_series_of_a_long_file(run, write):
    rows = pd.concat([commits().assign(case="read"), commits(20).assign(case="write")])
    for order in (rows, rows.sort_values(["build", "case"])):
        path = write(order[["commit", "case", "ms"]])
        assert where(run("detect", path, "--offline", "--json")) == [("write", 550)]


@pytest.mark.parametrize(
    ("flags", "status"),
    [
        ("", 0),
        ("--fail-on up", 3),
        ("--fail-on any", 3),
        ("--fail-on down", 0),
        ("--fail-on up --last 5", 3),
        ("--fail-on up --last 4", 0),
        ("--last 5000", 3),
        ("--fail-on up --min-change 0.3", 0),
        ("--counter", 1),
    ],
)
def test_the_exit_status_for_ci(run, write, flags, status):
    path = write(commits(20)[["commit", "ms"]])
    outcome = run("detect", path, "--offline", "--json", *flags.split())
    assert outcome.status == status
    if status == 3:
        assert json.loads(outcome.out)["index"] == 550
        assert outcome.error.startswith("Failed: ms rose")


def test_a_check_that_watched_nothing_does_not_pass(run, save):
    assert "--offline" in run("detect", save(results(20, 10)), "--fail-on", "up").error
    assert run("detect", save(results(500, 300, -20)), "--fail-on", "down").status == 3
