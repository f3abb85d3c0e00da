import numpy as np
import pytest
from matplotlib.image import imread

import shiftwatch as sw
from tests.support.incidents import faulty
from tests.support.series import seconds


def test_a_wide_file_gives_the_library_s_incidents_and_a_plot(run, save, tmp_path):
    values = np.hstack([faulty(700, (600, 700, 300 * (n == 70)), seed=n) for n in range(80)])
    values[:, 70] = values[:, 70].cumsum()
    names = [f"m{n}" + "_total" * (n in (3, 70)) for n in range(80)]
    path = save(values, names=names)
    series = dict(zip(names, values.T, strict=True))
    [wanted] = sw.find_incidents(series, seconds(700), counters=["m70_total"])
    assert run("incidents", path, "--json").objects == [wanted.to_dict()]
    outcome = run("incidents", path, "--plot", tmp_path / "out.png")
    assert outcome.out.startswith(wanted.summary)
    assert "1 of them are watched as counters" in outcome.err
    assert imread(tmp_path / "out.png").std() > 0


@pytest.mark.parametrize("by_host", [False, True])
def test_each_series_of_a_long_file_is_watched(run, by_host):
    hosts = {f"web-{n}": faulty(400, (300, 400, 90 * (n == 2)), seed=n)[:, 0] for n in range(4)}
    rows = [(t, host, v) for host in hosts for t, v in zip(seconds(400), hosts[host], strict=True)]
    lines = [",".join(map(str, row)) for row in (rows if by_host else sorted(rows))]
    text = "\n".join(["time,host,latency_ms", *lines])
    [incident] = run("incidents", "-", "--json", stdin=text.encode()).objects
    assert incident["summary"].startswith("web-2: latency_ms rose from 100 ms to 1")


@pytest.mark.parametrize(
    ("arguments", "content", "cause"),
    [
        ([], b"a\n1\n2\n", "column of dates"),
        (
            [],
            b"time,a\n1767607200,1\n1767607215,2\n1767607215,3\n",
            "line 4 has the time of line 3",
        ),
        (["--min-severity", "0"], b"time,a\n1767607200,1\n", "--min-severity must be"),
    ],
)
def test_a_mistake_is_named(run, arguments, content, cause):
    assert cause in run("incidents", "-", *arguments, stdin=content).error
