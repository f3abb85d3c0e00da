"""False alarms on streams in which nothing changes."""

from itertools import product

import numpy as np

from benchmarks.detector import finders, peers
from benchmarks.detector.streams import CORRELATION, QUIET, quiet
from benchmarks.report import Report

TARGET = 1.5  # times the budget
LAYOUTS = {"1": (1, 0.0), "8": (8, 0.0), "8, correlated": (8, CORRELATION)}
# Each cell's run is long enough for a rate at the budget to give this many false alarms.
BUDGETS = {1_000: 100, 10_000: 50, 100_000: 20}
EARLY_POINTS = 300
EARLY_RUNS = {  # for each layout and arl
    ("1", 1_000): 100,
    ("8", 1_000): 70,
    ("8, correlated", 1_000): 70,
    ("1", 10_000): 1_000,
    ("8", 10_000): 250,
}


def run(report: Report) -> None:
    _long_runs(report)
    _early_points(report, "early points", EARLY_RUNS)


def beside_peers(report: Report) -> None:
    rng, points = report.generator("peers' false alarms"), report.runs(50_000)
    series = [quiet(name, points, rng) for name in QUIET]
    detectors = {"shiftwatch": finders.shiftwatch} | peers.at_usual_settings()
    rows = [
        [name, *(f"{len(find(values)) * 100_000 / points:,.0f}" for values in series)]
        for name, find in report.progress(list(detectors.items()), "False alarms")
    ]
    report.table(f"False alarms per 100,000 points, over {points:,}", ["", *QUIET], rows)


def _long_runs(report: Report) -> None:
    rng, rows = report.generator("long runs"), []
    for layout, arl in report.progress(list(product(LAYOUTS, BUDGETS)), "Long runs"):
        budget = report.runs(BUDGETS[arl])
        series = (quiet(name, budget * arl, rng, *LAYOUTS[layout]) for name in QUIET)
        counts = (len(finders.shiftwatch(values, arl=arl)) for values in series)
        rows.append([layout, f"{arl:,}", *(_cell(report, count / budget) for count in counts)])
    title = f"False alarms over the budget of one in arl points (target: at most {TARGET})"
    report.table(title, ["d", "arl", *QUIET], rows)


def early_at_the_default(report: Report) -> None:
    """Early false alarms are so rare at the default `arl` that this takes many runs."""
    _early_points(
        report, "early points at the default", {("1", 100_000): 3_000, ("8", 100_000): 600}
    )


def _early_points(report: Report, title: str, plan: dict[tuple[str, int], int]) -> None:
    rng, rows = report.generator(title), []
    cases = [(when, *case) for when in ("start-up", "a change") for case in plan]
    for when, layout, arl in report.progress(cases, "Early points"):
        runs = report.runs(plan[layout, arl])
        counts = (
            sum(_early_alarms(name, layout, arl, when == "a change", rng) for _ in range(runs))
            for name in QUIET
        )
        cells = (_cell(report, count * arl / (runs * EARLY_POINTS)) for count in counts)
        rows.append([when, layout, f"{arl:,}", *cells])
    heading = (
        f"False alarms over the budget, in the {EARLY_POINTS} points after start-up or a change"
    )
    report.table(heading, ["after", "d", "arl", *QUIET], rows)


def _early_alarms(name: str, layout: str, arl: int, change: bool, rng: np.random.Generator) -> int:
    """With `change`, every channel steps by 20 standard deviations, which is one event."""
    lead = EARLY_POINTS * change
    values = quiet(name, lead + EARLY_POINTS, rng, *LAYOUTS[layout])
    values[lead:] += 20 * values.std() * change
    count = sum(detected >= lead for _, detected in finders.shiftwatch(values, arl=arl))
    return max(count - change, 0)


def _cell(report: Report, ratio: float) -> str:
    return report.judge(f"{ratio:.2f}", ratio <= TARGET)
