"""The two Google Benchmark reports are from its release 1.9.5, with their context cut.

In the second, BM_Parse does half as much work again. BM_Broken fails in both.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

BEFORE, AFTER = (
    Path(__file__).with_name(f"google-benchmark-{each}.json") for each in ("before", "after")
)


def test_each_benchmark_is_tested_on_its_repeats_alone(run):
    results = run("test", BEFORE, AFTER, "--json", "--calibration", "permutation").objects
    assert [each["series"] for each in results] == ["BM_Parse", "BM_Render"]
    assert results[0]["pvalue"] <= 0.002
    assert "20 points of 'real_time'" in run("test", BEFORE, AFTER).err
    assert run("test", BEFORE, AFTER, "--where", "benchmark=BM_Parse", "--json").objects[0][
        "reject"
    ]
    assert "--where 'benchmark=BM_Parse'" in run("normality", BEFORE).error


@pytest.mark.parametrize("only_aggregates", [False, True])
def test_reports_one_after_another_are_a_history(run, only_aggregates):
    history = []
    for day in range(20, 0, -1):
        report = json.loads((AFTER if day > 12 else BEFORE).read_text())
        report["context"]["date"] = f"2026-01-{day:02}T03:00:00+01:00"
        if only_aggregates:
            report["benchmarks"] = [row for row in report["benchmarks"] if "aggregate_name" in row]
        history.append(json.dumps(report, indent=2))
    flags = ("--offline", "--json", "--min-change", "0.2")
    outcome = run("detect", "-", *flags, stdin="\n".join(history).encode())
    assert [(each["series"], each["time"]) for each in outcome.objects] == [
        ("BM_Parse", "2026-01-13T02:00:00Z")
    ]
    assert ("Only a median" in outcome.err) == only_aggregates


def test_a_report_of_pytest_benchmark(run, tmp_path):
    test = "def test_sum(benchmark):\n    benchmark.pedantic(sum, [range(1000)], rounds=12)\n"
    (tmp_path / "test_it.py").write_text(test)
    command = [sys.executable, "-m", "pytest", "-p", "pytest_benchmark.plugin"]
    environment = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    subprocess.run([*command, "--benchmark-json=a.json"], cwd=tmp_path, env=environment, check=True)
    report = json.loads((tmp_path / "a.json").read_text())
    stats = report["benchmarks"][0]["stats"]
    stats["data"] = [each + 10 * stats["stddev"] for each in stats["data"]]
    (tmp_path / "b.json").write_text(json.dumps(report))
    outcome = run("test", tmp_path / "a.json", tmp_path / "b.json", "--json")
    assert "12 points of 'seconds'" in outcome.err
    assert outcome.objects[0]["pvalue"] < 0.001


def test_a_damaged_report_is_refused(run):
    report = b'{"context": {"date": "2026-01-05"}, "benchmarks": [{"name": "a"}]}'
    assert "not all reports of Google Benchmark" in run("detect", "-", stdin=report).error
