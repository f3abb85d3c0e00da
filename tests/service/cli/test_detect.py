import errno
import gzip
import io
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
from matplotlib.image import imread

from shiftwatch_service.cli import progress
from tests.support.series import expected_events, stepped

VALUES = stepped(1000, 2)


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ([], {}),
        (["--arl", "1e7", "--min-effect", "2"], {"arl": 1e7, "min_effect": 2}),
        (["--season", "10m", "--min-change", "0.02"], {"season": "10m", "min_change": 0.02}),
        (["--season", "40", "--report-routine"], {"season": 40, "report_routine": True}),
        (["--method", "gpw", "--window", "40"], {"method": "gpw", "window": 40}),
    ],
)
def test_json_lines_are_the_library_s_events(run, save, flags, settings):
    events = run("detect", save(VALUES), "--json", *flags).objects
    assert events == expected_events(VALUES, channels=["a", "b"], **settings)
    assert len(events) >= 2


def test_the_table_has_a_line_for_each_change_and_the_columns_are_told_apart_from_it(run, save):
    outcome = run("detect", save(VALUES), "--columns", "B")
    header, *rows = outcome.out.splitlines()
    assert header.split() == ["index", "time", "(UTC)", "detected", "change", "effect", "summary"]
    for row, event in zip(rows, expected_events(VALUES[:, 1], channels=["b"]), strict=True):
        assert row.split()[:3] == [str(event["index"]), *event["time"][:19].split("T")]
        assert row.endswith(event["summary"])
    assert "1,000 points of 'b'; time from 'time'" in outcome.err


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input_gives_the_same_events(run, save, pack):
    path = save(VALUES)
    piped = run("detect", "-", "--json", stdin=pack(path.read_bytes()))
    assert piped.objects == run("detect", path, "--json").objects != []


def test_a_routine_change_is_marked(run, save):
    lines = run(
        "detect", save(np.tile(stepped(800, 2), (6, 1))), "--report-routine"
    ).out.splitlines()
    assert [line.endswith("(routine)") for line in (lines[1], lines[-1])] == [False, True]


def test_a_routine_change_that_holds_to_the_end_of_the_file_is_listed(run, save):
    values = np.random.default_rng(0).normal(size=1_750) + 20 * (np.arange(1_750) % 300 >= 200)
    last = run("detect", save(values[:, None]), "--json", "--report-routine").objects[-1]
    assert (last["index"], last["detected_index"], last["routine"]) == (1_700, 1_749, True)


def test_a_short_file_says_how_many_points_are_missing(run):
    outcome = run("detect", "-", stdin=b"1\n2\n3\n")
    assert (outcome.status, outcome.out) == (
        0,
        "The series is too short to watch: try --offline.\n",
    )
    assert "more points are needed" in outcome.err


def test_a_column_s_name_cannot_drive_the_terminal(run, save):
    outcome = run("detect", save(stepped(500), names=["\x1b]0;title\x07x"]))
    assert "\\x1b]0;title" in outcome.out
    assert "\x1b" not in outcome.out + outcome.err


@pytest.mark.parametrize(("count", "times"), [(1000, True), (9000, False)])
def test_the_plot_marks_the_change_where_it_is(run, save, tmp_path, count, times):
    path = save(stepped(count, every=3 * count // 4), names=["$^$ 延迟"], times=times)
    assert run("detect", path, "--arl", "1e9", "--plot", tmp_path / "out.png").status == 0
    red, _, blue, _ = imread(tmp_path / "out.png").T
    marked = np.flatnonzero(((red > 0.8) & (blue < 0.3)).mean(axis=1) > 0.3) / len(red)
    assert marked.size
    np.testing.assert_allclose(marked, 0.75, atol=0.02)


@pytest.mark.parametrize(("spike", "clipped"), [(3, False), (1e6, True), (1.7e308, True)])
def test_the_plot_says_when_it_clips_a_spike(run, save, tmp_path, spike, clipped):
    values = stepped(1000)
    values[[100, 200]] += [[spike], [-spike]]
    assert run("detect", save(values), "--plot", tmp_path / "out.svg").status == 0
    assert ("spikes clipped" in (tmp_path / "out.svg").read_text()) == clipped


def test_a_full_disk_gets_no_traceback(run, save, monkeypatch):
    class FullDisk(io.StringIO):
        def flush(self):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(sys, "stdout", FullDisk())
    assert "No space left" in run("detect", save(VALUES)).error


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_file_gets_a_progress_bar_only_on_a_terminal(run, save, monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_LONG", 1000)
    monkeypatch.setattr(sys, "stderr", screen)
    assert run("detect", save(VALUES), "--json").objects
    assert ("Reading" in screen.getvalue()) == ("Detecting" in screen.getvalue()) == terminal


@pytest.mark.parametrize(
    ("arguments", "content", "cause"),
    [
        (["absent.csv"], b"", "cannot read absent.csv: No such file"),
        (["."], b"", "Is a directory"),
        (["-"], b"", "standard input: the file is empty"),
        (["-"], b"x\n1\n2\nthree\n4\n", "line 4: 'three'"),
        (["-"], gzip.compress(b"1\n" * 99, mtime=0)[:-9], "ended before"),
        (["-"], b"\x1f\x8bnot gzip", "cannot read standard input"),
        (["-"], b"1.5," * 64 + b"1.5\n", "choose some with --columns"),
        (["-", "--arl", "0"], b"1\n", "--arl must be"),
        (["-", "--min-effect", "-1"], b"1\n", "--min-effect must be"),
        (["-", "--season", "daily"], b"1\n", "--season"),
        (["-", "--season", "1d"], b"1\n", "needs a time column"),
        (["-", "--window", "30"], b"1\n", "only to --method gpw"),
        (["-", "--plot", "out.doc"], b"1\n", "ends in .png"),
        (["-", "--plot", "absent/out.png"], b"1\n", "no folder absent"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_mistake_gets_one_line_that_names_it(run, arguments, content, cause):
    assert cause in run("detect", *arguments, stdin=content).error


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [(["--version"], version("shiftwatch")), (["--help"], "normality"), (["send", "-h"], "--url")],
)
def test_help_loads_nothing_heavy(arguments, answer):
    program = "from shiftwatch_service.cli import main; main()"
    command = [sys.executable, "-X", "importtime", "-c", program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert answer in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "fastapi", "httpx", "redis", "matplotlib"}
