"""Verdicts on generated canaries, beside the Mann–Whitney test that Kayenta uses.

Each side serves requests whose times are log-normal and autocorrelated, and counts them in
Prometheus's default buckets. Mann–Whitney gets what Kayenta would: each scrape's mean latency, and
its share of errors. It fails a canary if either is higher, at a level of 1% for each.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.signal import lfilter
from scipy.stats import mannwhitneyu

import shiftwatch as sw
from benchmarks.report import Report

BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10, np.inf)
LOG_SPREAD, ERRORS = 0.5, 0.005
_PEER_LEVEL, _LOOKS = 0.01, 10


@dataclass(frozen=True)
class Traffic:
    """How a side's requests depend on each other.

    Attributes:
        follows: The correlation of each request's log time with the one before.
        drift, shared: The standard deviations of two slow swings of the log time, which follow an
            autoregression of 0.8 from scrape to scrape: the side's own, and one of both sides.
        pods: That of each pod's own speed.
    """

    follows: float = 0.0
    drift: float = 0.0
    shared: float = 0.0
    pods: float = 0.0
    median: float = 0.08
    requests: int = 1_000
    scrapes: int = 40


@dataclass(frozen=True)
class Version:
    slower: float = 1.0
    errors: float = ERRORS
    stalls: float = 0.0  # the share of its requests that take ten times as long


TRAFFIC = {
    "independent": Traffic(),
    "each request follows the last by 0.5": Traffic(follows=0.5),
    "the same, with most in one bucket": Traffic(follows=0.5, median=0.15),
    "by 0.8": Traffic(follows=0.8),
    "each side drifts by 3%": Traffic(drift=0.03),
    "both drift together by 20%": Traffic(shared=0.2),
    "all of 0.3, 2% and 10%, and pods differ by 2%": Traffic(0.3, 0.02, 0.1, 0.02),
    "each side drifts by 10%": Traffic(drift=0.1),
}
VERSIONS = {
    "identical": Version(),
    "20% slower": Version(slower=1.2),
    "3% errors": Version(errors=0.03),
    "5% stall": Version(stalls=0.05),
}


def _swing(rng: np.random.Generator, correlation: float, length: int) -> np.ndarray:
    """An autoregression of variance 1."""
    noise = rng.normal(size=length) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise, zi=[correlation * rng.normal()])[0]


def side(
    rng: np.random.Generator, traffic: Traffic, version: Version, shared: np.ndarray
) -> dict[str, np.ndarray]:
    """The counters of three pods, as they would be scraped."""
    count, scrapes = traffic.requests, traffic.scrapes
    scrape, pod = np.sort(rng.integers(scrapes, size=count)), rng.integers(3, size=count)
    logs = LOG_SPREAD * _swing(rng, traffic.follows, count) + rng.normal(0, traffic.pods, 3)[pod]
    logs += (shared + traffic.drift * _swing(rng, 0.8, scrapes))[scrape]
    seconds = (
        version.slower
        * traffic.median
        * np.exp(logs + np.log(10) * (rng.random(count) < version.stalls))
    )
    has_failed, series = rng.random(count) < version.errors, {}
    for number in range(3):
        own = f'instance="pod-{number}",job="api"'
        weights = {
            f'http_requests_total{{code="200",{own}}}': ~has_failed,
            f'http_requests_total{{code="500",{own}}}': has_failed,
            f"http_request_duration_seconds_sum{{{own}}}": seconds,
            f"http_request_duration_seconds_count{{{own}}}": np.ones(count),
        }
        for bound in BOUNDS:
            weights[f'http_request_duration_seconds_bucket{{le="{bound:g}",{own}}}'] = (
                seconds <= bound
            )
        for name, each in weights.items():
            series[name] = np.bincount(scrape + 1, each * (pod == number), scrapes + 1).cumsum()
    return series


def pair(seed: int, traffic: Traffic, version: Version) -> list[dict[str, np.ndarray]]:
    rng = np.random.default_rng(seed)
    shared = traffic.shared * _swing(rng, 0.8, traffic.scrapes)
    return [side(rng, traffic, each, shared) for each in (Version(), version)]


def mann_whitney(baseline: dict[str, np.ndarray], canary: dict[str, np.ndarray]) -> str:
    def shares(series: dict[str, np.ndarray], part: str) -> np.ndarray:
        above, below = (
            np.diff(sum(own for name, own in series.items() if each in name))
            for each in (part, "_count")
        )
        return above[below > 0] / below[below > 0]

    pvalues = [
        mannwhitneyu(shares(canary, part), shares(baseline, part), alternative="greater").pvalue
        for part in ("_sum", 'code="500"')
    ]
    return "fail" if min(pvalues) <= _PEER_LEVEL else "pass"


def _once(traffic: Traffic, version: Version, seed: int) -> tuple[str, str]:
    sides = pair(seed, traffic, version)
    return sw.compare(*sides).verdict, mann_whitney(*sides)


def _looked_at_often(traffic: Traffic, version: Version, seed: int) -> tuple[str, str]:
    """It fails if any look does, each at all the scrapes so far."""
    sides = pair(seed, traffic, version)
    ends = np.linspace(0, traffic.scrapes, _LOOKS + 1)[1:].astype(int) + 1
    looks = [[{name: own[:end] for name, own in each.items()} for each in sides] for end in ends]
    ours, theirs = [sw.compare(*e).verdict for e in looks], [mann_whitney(*e) for e in looks]
    return "fail" if "fail" in ours else ours[-1], "fail" if "fail" in theirs else "pass"


def _cases() -> Iterator[tuple[str, list[partial[tuple[str, str]]]]]:
    for title, traffic in TRAFFIC.items():
        yield title, [partial(_once, traffic, each) for each in VERSIONS.values()]
    dependent = Traffic(follows=0.5)
    few, many = replace(dependent, requests=60), replace(dependent, requests=10_000, scrapes=100)
    yield "0.5, and only 60 requests", [partial(_once, few, each) for each in VERSIONS.values()]
    yield f"0.5, {_LOOKS} looks at up to 10,000", [partial(_looked_at_often, many, Version())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1_000, help="for each cell")
    runs, rows = parser.parse_args().runs, []
    with ProcessPoolExecutor() as workers:
        for title, cases in _cases():
            cells = []
            for case in cases:
                ours, theirs = map(
                    Counter, zip(*workers.map(case, range(runs), chunksize=20), strict=True)
                )
                shares = (ours["fail"], ours["pass"], theirs["fail"])
                cells.append("{:.1%}, {:.0%}; {:.1%}".format(*(each / runs for each in shares)))
            rows.append([title, *cells, *[""] * (len(VERSIONS) - len(cells))])
    title = "shiftwatch fails, passes; Mann–Whitney fails"
    Report(seed=0, scale=1.0, images=None).table(title, ["Traffic", *VERSIONS], rows)


if __name__ == "__main__":
    main()
