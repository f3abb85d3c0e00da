"""`segment` beside PELT and Otava, and the permutation tests beside the usual rank tests."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from otava.analysis import compute_change_points
from scipy import stats

import shiftwatch as sw
from benchmarks import command
from benchmarks.detector import datasets, peers, streams
from benchmarks.detector.streams import Series
from benchmarks.report import Report

Cutter = Callable[[Series], list[int]]
Draw = Callable[[np.random.Generator, int], Series]

TARGETS = {"ripe_rtt": 0.72, "skab": 0.60}
# `segment` may take this many times as long as a peer.
MOST_TIME = {"PELT": 2, "PELT on scores": 2, "Otava": 1}
# The share of autocorrelated series with no change that may give an event.
MOST_SWELLS = 0.10
ALPHA, TEST_ALPHA = 0.01, 0.05


def _segment(values: Series) -> list[int]:
    return [change.index for change in sw.segment(values, alpha=ALPHA)]


def _pelt(name: str, penalty: float, values: Series) -> list[int]:
    return [index for index, _ in peers.OFFLINE[name].find(penalty, values)]


def _otava(pvalue: float, values: Series) -> list[int]:
    """Otava searches each metric alone. Cuts of several within 5 points count as one."""
    with warnings.catch_warnings(action="ignore"):
        cuts = sorted(
            change.index
            for channel in values.reshape(len(values), -1).T
            for change in compute_change_points(channel.tolist(), max_pvalue=pvalue)[0]
        )
    return [cut for cut, last in zip(cuts, [-np.inf, *cuts], strict=False) if cut - last > 5]


PEERS: dict[str, dict[float, Cutter]] = {
    name: {penalty: partial(_pelt, name, penalty) for penalty in peer.choices}
    for name, peer in peers.OFFLINE.items()
} | {"Otava": {pvalue: partial(_otava, pvalue) for pvalue in (1e-3, 1e-6, 1e-12)}}
AT_USUAL_SETTINGS = {"segment": _segment, "PELT": PEERS["PELT"][3], "Otava": PEERS["Otava"][1e-3]}


def real_data(report: Report, folder: Path) -> None:
    rows = {name: [name] for name in ("segment", *PEERS)}
    for name, margin in datasets.MARGINS.items():
        recordings = datasets.load(folder, name)
        _segment(recordings[0].values)  # loads the compiled code
        scores, ours = _timed_scores(recordings, _segment, margin)
        rows["segment"] += [report.judge(_text(scores), scores[0] >= TARGETS[name]), "", "1"]
        report.console.print(f"segment takes {ours:.2f} s on {name}")
        for peer, cutters in PEERS.items():
            (scores, seconds), knob = max(
                (_timed_scores(recordings, cut, margin), knob) for knob, cut in cutters.items()
            )
            ratio = report.judge(f"{seconds / ours:.2f}", ours <= MOST_TIME[peer] * seconds)
            rows[peer] += [_text(scores), f"{knob:g}", ratio]
    header = [cell for name in TARGETS for cell in (name, "setting", "time over segment's")]
    report.table("Pooled F1 (precision, recall)", ["", *header], rows.values())


def _timed_scores(
    recordings: list[datasets.Recording], cut: Cutter, margin: int
) -> tuple[tuple[float, ...], float]:
    start = time.process_time()
    found = [cut(each.values) for each in recordings]
    seconds = time.process_time() - start
    return datasets.pooled_scores(recordings, found, margin), seconds


def _text(scores: tuple[float, ...]) -> str:
    return "{:.2f} ({:.2f}, {:.2f})".format(*scores)


def quiet(report: Report) -> None:
    rng, runs, rows = report.generator("quiet"), report.runs(2_000), []
    laws = [name for name in streams.QUIET if not name.startswith("10⁹")]
    for n in (8, 20, 35, 60, 600):
        rows.append([str(n)])
        for law in laws:
            count = sum(bool(_segment(streams.quiet(law, n, rng))) for _ in range(runs))
            most = MOST_SWELLS if law.startswith("AR") else ALPHA
            rows[-1].append(report.judge(f"{count / runs:.1%}", count / runs <= most))
    report.table(f"Series with no change that give an event, of {runs}", ["n", *laws], rows)


def short_series(report: Report) -> None:
    rng, runs = report.generator("short"), report.runs(500)
    cases = [(20, 20, 10), (20, 35, 22), (20, 60, 5), (3, 35, 22), (1.5, 100, 60), (0, 60, 0)]
    rows = [[name] for name in AT_USUAL_SETTINGS]
    for size, n, at in cases:
        series = rng.standard_normal((runs, n)) + size * (np.arange(n) >= at)
        margin = 0 if size > 5 else 5
        for row, cut in zip(rows, AT_USUAL_SETTINGS.values(), strict=True):
            right = sum(
                len(cuts) == bool(size) and all(abs(each - at) <= margin for each in cuts)
                for cuts in map(cut, series)
            )
            row.append(f"{right / runs:.1%}")
    header = [f"+{size}σ at {at} of {n}" if size else f"none in {n}" for size, n, at in cases]
    report.table(f"Right, and nothing else, in {runs} runs", ["", *header], rows)


def runners(report: Report) -> None:
    """Benchmarks with noise of 0.5% on several kinds of runner, which change at run 90 of 120."""
    rng, runs = report.generator("runners"), report.runs(500)
    cases = {
        "40% are 13% slower; +5%": ([1, 1.13], [0.6, 0.4], 1.05),
        "15% are; +5%": ([1, 1.13], [0.85, 0.15], 1.05),
        "half are 30% slower; +2%": ([1, 1.3], [0.5, 0.5], 1.02),
        "three kinds; +5%": ([1, 1.13, 1.3], [0.4, 0.3, 0.3], 1.05),
    }
    rows = [[name] for name in AT_USUAL_SETTINGS]
    for speeds, shares, factor in cases.values():
        series = rng.choice(speeds, (runs, 120), p=shares) * rng.normal(100, 0.5, (runs, 120))
        series[:, 90:] *= factor
        for row, cut in zip(rows, AT_USUAL_SETTINGS.values(), strict=True):
            right = sum(len(cuts) == 1 and abs(cuts[0] - 90) <= 1 for cuts in map(cut, series))
            row.append(f"{right / runs:.1%}")
    report.table(f"Within a run, and nothing else, in {runs} runs", ["", *cases], rows)


TIMINGS: dict[str, Draw] = {
    "Gaussian": lambda rng, n: rng.standard_normal(n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "Student t(2)": lambda rng, n: rng.standard_t(2, n),
    "rounded log-normal": lambda rng, n: np.round(2 * rng.lognormal(size=n)),
}
PERMUTED = {
    name: partial(test, calibration="permutation", draws=199)
    for name, test in {"GW": sw.gw_test, "WFT": sw.wft_test, "FTMIN": sw.ftmin_test}.items()
}
RANK_TESTS = {
    "KS": stats.ks_2samp,
    "Anderson–Darling": lambda x, y: stats.anderson_ksamp([x, y]),
    "Mann–Whitney": stats.mannwhitneyu,
}


def _rejections(test: Callable, pairs: list[tuple[Series, Series]]) -> float:
    with warnings.catch_warnings(action="ignore"):
        return float(np.mean([test(100 + x, 100 + y).pvalue <= TEST_ALPHA for x, y in pairs]))


def size(report: Report) -> None:
    rng, runs, rows = report.generator("size"), report.runs(8_000), []
    for law, draw in TIMINGS.items():
        for n in (10, 200):
            pairs = [(draw(rng, n), draw(rng, n)) for _ in range(runs)]
            pairs = [pair for pair in pairs if np.ptp(pair, axis=1).all()]
            rates = [_rejections(test, pairs) for test in PERMUTED.values()]
            cells = [report.false_alarms(rate, TEST_ALPHA, runs) for rate in rates]
            rows.append([law, str(n), f"{_rejections(sw.gw_test, pairs):.4f}", *cells])
    header = ["", "n", "GW, by default", *PERMUTED]
    report.table(f"False rejections at {TEST_ALPHA}, of {runs}", header, rows)


def power(report: Report) -> None:
    rng, runs, rows, n = report.generator("power"), report.runs(2_000), [], 50
    changes: dict[str, Callable[[Series], Series]] = {
        "+0.5": lambda y: y + 0.5,
        "spread × 1.6": lambda y: np.median(y) + 1.6 * (y - np.median(y)),
        "a tenth +8": lambda y: y + 8 * (rng.random(n) < 0.1),
    }
    tests = {name: PERMUTED[name] for name in ("GW", "WFT")} | RANK_TESTS
    for law in ("Gaussian", "log-normal", "Student t(2)"):
        for name, change in changes.items():
            pairs = [(TIMINGS[law](rng, n), change(TIMINGS[law](rng, n))) for _ in range(runs)]
            rows.append([law, name, *(f"{_rejections(t, pairs):.0%}" for t in tests.values())])
    report.table(f"Power at n = {n}, of {runs}", ["", "change", *tests], rows)


def main() -> None:
    experiments = {
        "quiet": quiet,
        "short-series": short_series,
        "runners": runners,
        "size": size,
        "power": power,
    }
    parser = command.parser(__spec__.name, __doc__, [*experiments, "real-data"])
    parser.add_argument("--data", type=Path, help="the folder of ripe_rtt and skab")
    arguments = parser.parse_args()
    if arguments.data:
        experiments["real-data"] = partial(real_data, folder=arguments.data)
    elif "real-data" in (arguments.only or ()):
        parser.error("real-data needs --data")
    command.run(experiments, arguments)


if __name__ == "__main__":
    main()
