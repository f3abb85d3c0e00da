"""How soon changes are found, and how well they are placed and explained."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import shiftwatch as sw
from benchmarks.detector import finders, streams
from benchmarks.detector.streams import CHANGE, Series
from benchmarks.paper.change_points import SHIFTS, generate, rand_index
from benchmarks.report import Report

HORIZON = 500  # points after the change; a miss counts as this many
# Each change, and the most that its delay's mean and 90th percentile may be. But for the first,
# these are the delays of the first release.
DELAYS = {
    "mean +1σ": (streams.step(1).stream, (42, 70)),
    "mean +3σ": (streams.step(3).stream, (7.3, 11)),
    "σ × 2": (streams.scaling(2).stream, (31.5, 48)),
    "σ / 2": (streams.scaling(0.5).stream, (55.3, 72)),
    "shape": (streams.SKEWING.stream, (101.6, 152)),
    "correlation": (streams.losing_correlation, (19.9, 28)),
}
CLEAR_CHANGES = {
    "mean +3σ": streams.step(3),
    "mean −3σ": streams.step(-3),
    "σ × 2": streams.scaling(2),
    "σ × 3": streams.scaling(3),
    "σ / 3": streams.scaling(1 / 3),
    "shape": streams.SKEWING,
}
EXPLAINED = 0.9
RAND_INDEX = 0.96


def delays(report: Report, peers: dict[str, finders.Finder]) -> None:
    def measure(find: finders.Finder, runs: int) -> Iterator[tuple[float, float]]:
        rng = report.generator("delays")
        for make, _ in DELAYS.values():
            found = [delay(find(make(rng, HORIZON))) for _ in range(report.runs(runs))]
            yield np.mean(found), np.quantile(found, 0.9)

    text, targets = "{:.1f}, {:.0f}".format, [target for _, target in DELAYS.values()]
    ours = zip(measure(finders.shiftwatch, 1_000), targets, strict=True)
    cells = (report.judge(text(*pair), np.less_equal(pair, most).all()) for pair, most in ours)
    rows = [["target", *(text(*target) for target in targets)], ["shiftwatch", *cells]]
    for name, find in report.progress(list(peers.items()), "Delays"):
        rows.append([name, *(text(*pair) for pair in measure(find, 40))])
    report.table("Delay in points: mean, 90th percentile", ["", *DELAYS], rows)


def segmentation(report: Report) -> None:
    rng, row = report.generator("segmentation"), []
    for shift in SHIFTS:
        cases = (generate(shift, rng) for _ in range(report.runs(300)))
        mean = np.mean([rand_index([at], [c.index for c in sw.detect(x)]) for x, at in cases])
        row.append(report.judge(f"{mean:.3f}", mean >= RAND_INDEX))
    title = f"Mean Rand index in the paper's experiment (target: at least {RAND_INDEX})"
    report.table(title, [f"δm = {shift}" for shift in SHIFTS], [row])


def explanations(report: Report) -> None:
    rng, runs, rows = report.generator("explanations"), report.runs(200), []

    def share_right(series: partial[Series], kind: str, direction: str, names: set[str]) -> str:
        right = 0
        for _ in range(runs):
            found = [each for each in sw.detect(series(rng)) if each.detected_index >= CHANGE]
            right += any(
                (each.kind, each.direction) == (kind, direction) and each.channels[0].name in names
                for each in found[:1]
            )
        return report.judge(f"{right / runs:.1%}", right >= EXPLAINED * runs)

    for dim, channel, name in ((1, 0, "value"), (8, 5, "channel 5")):
        cells = [
            share_right(
                partial(each.stream, dim=dim, channel=channel), each.kind, each.direction, {name}
            )
            for each in report.progress(list(CLEAR_CHANGES.values()), "Explanations")
        ]
        rows.append([str(dim), *cells, ""])
    lost = partial(streams.losing_correlation, pair=(2, 5))
    rows[-1][-1] = share_right(lost, "correlation", "down", {"channel 2", "channel 5"})
    title = f"Kind, direction and first channel all right (target: at least {EXPLAINED:.0%})"
    report.table(title, ["d", *CLEAR_CHANGES, "correlation"], rows)


def delay(events: finders.Events) -> int:
    return min((seen - CHANGE + 1 for _, seen in events if seen >= CHANGE), default=HORIZON)
