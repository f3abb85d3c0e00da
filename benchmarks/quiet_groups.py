"""Count the incidents of generated groups in which nothing happens."""

import numpy as np

import shiftwatch as sw
from benchmarks import command
from benchmarks.detector.streams import QUIET
from benchmarks.report import Report

_POINTS, _SERIES, _INTERVALS = 100_000, 20, (15, 60, 300)
_KINDS = QUIET | {
    "Poisson(0.005)": lambda noise, rng: rng.poisson(0.005, noise.shape),
    "log-normal in 2% of points, else 0": lambda noise, rng: (
        np.exp(3 + noise) * (rng.random(noise.shape) < 0.02)
    ),
}


def groups_of_twenty(report: Report) -> None:
    """Each run begins with new series, which are the likeliest to page."""
    rows = []
    for name, shape in report.progress(list(_KINDS.items()), "Quiet groups"):
        rng, count = report.generator(name), 0
        intervals = _INTERVALS * report.runs(2)
        for interval in intervals:
            columns = shape(rng.standard_normal((_POINTS, _SERIES)), rng).T
            series = {str(number): values for number, values in enumerate(columns)}
            count += len(sw.find_incidents(series, 1.8e9 + interval * np.arange(_POINTS)))
        rows.append([name, report.judge(f"{count / len(intervals):.1f}", count < len(intervals))])
    report.table(f"Incidents of {_SERIES} series in {_POINTS:,} points", ["", "mean"], rows)


def a_thousand_series(report: Report) -> None:
    rng, times = report.generator("quiet fleet"), 1.8e9 + 60 * np.arange(7 * 1_440)
    counts = []
    for _ in report.progress(range(report.runs(5)), "Quiet fleets"):
        series = {str(number): rng.normal(size=len(times)) for number in range(1_000)}
        counts.append(len(sw.find_incidents(series, times)))
    row = [report.judge(", ".join(map(str, counts)), max(counts) <= 1)]
    report.table(
        "1,000 series of noise, for a week at one minute", ["incidents in each run"], [row]
    )


if __name__ == "__main__":
    experiments = {"twenty": groups_of_twenty, "thousand": a_thousand_series}
    command.run(experiments, command.parser(__spec__.name, __doc__, experiments).parse_args())
