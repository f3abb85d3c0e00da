"""`gw_test` beside SciPy's Kolmogorov–Smirnov test, in the same run."""

import time
from functools import partial
from timeit import Timer

from scipy.stats import ks_2samp

import shiftwatch as sw
from benchmarks.report import Report

SIZES = ((50, 50), (1_000, 1_000), (700, 1_000))
CALLS = 100
ROUNDS = 9


def run(report: Report) -> None:
    rng = report.generator("speed")
    rows = []
    for n, m in SIZES:
        x, y = rng.standard_normal(n), rng.standard_normal(m)
        timers = [Timer(partial(f, x, y), timer=time.process_time) for f in (sw.gw_test, ks_2samp)]
        # The two take turns, so that a busy spell slows both.
        rounds = [[timer.timeit(CALLS) for timer in timers] for _ in range(ROUNDS)]
        ours, theirs = (1e6 * min(times) / CALLS for times in zip(*rounds, strict=True))
        ratio = report.judge(f"{ours / theirs:.2f}", ours <= theirs)
        rows.append([f"{n:,} and {m:,}", f"{ours:.0f}", f"{theirs:.0f}", ratio])
    title = "Microseconds a call (target: a ratio of at most 1)"
    report.table(title, ["sizes", "gw_test", "ks_2samp", "ratio"], rows)
