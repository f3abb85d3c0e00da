"""Generated services, as Prometheus would scrape their pods."""

import numpy as np
from scipy.special import ndtr

import shiftwatch as sw
from shiftwatch._wording.series import parse_series, series_text
from tests.support import remote_write
from tests.support.monitoring import START_SECONDS

BOUNDS = np.array([0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 1, 2.5, np.inf])
DURATION = "http_request_duration_seconds"
OLD, NEW = "7d9f8b6c5", "5c4b7f9d8"
SUFFIXES = ("x7k2p", "m4vqd", "t9wbz", "h2rlc", "q8snf", "z5jxg")


class Shop:
    """Its `series` have a value for each of its `times`, and NaN where they do not exist."""

    def __init__(self, count=400, step=15, seed=0, start=START_SECONDS):
        self.count, self.step, self.rng = count, step, np.random.default_rng(seed)
        self.times = start + step * np.arange(count)
        self.series = {}

    def steps(self, usual, *changes):
        """A value for each scrape. A change is its first scrape, perhaps its end, and a value."""
        values = np.full(self.count, float(usual))
        for *span, value in changes:
            values[slice(*span, None) if len(span) == 1 else slice(*span)] = value
        return values

    def pod(self, job, number=0, *, template=OLD, version="1.1.0", first=0, end=None, **options):
        """Returns its name. The options are a number, or one for each scrape, and labels.

        They are `rate`, `median`, the share of `errors` with their `code`, and whether it is `up`.
        A pod that has been down starts again from zero.
        """
        name = f"{job}-{template}-{SUFFIXES[number]}"
        usual = {"rate": 5, "median": 0.06, "errors": 0, "up": 1}
        rate, median, errors, up = (
            np.broadcast_to(options.pop(key, own), self.count) for key, own in usual.items()
        )
        code, exists = options.pop("code", "500"), self.steps(0, (first, end, 1)) > 0
        labels = {"job": job, "namespace": "shop", "pod": name} | options
        is_scraped = exists & (up > 0)
        below = ndtr(np.log(BOUNDS / median[:, np.newaxis]) / 0.4)
        means = (self.step * rate * is_scraped)[:, np.newaxis] * np.diff(below, axis=1, prepend=0)
        buckets = self.rng.poisson(means).cumsum(axis=1)
        requests = buckets[:, -1]
        failed = self.rng.binomial(requests, errors)
        noise = self.rng.normal(1.08, 0.42 / np.sqrt(np.maximum(requests, 1)))

        def add(metric, values, shown=is_scraped, **own):
            self.series[series_text(metric, labels | own)] = np.where(shown, values, np.nan)

        def total(gains):
            sums = np.cumsum(gains, dtype=float)
            return sums - np.maximum.accumulate(np.where(is_scraped, 0, sums))

        add("up", up, exists)
        add("app_build_info", 1, version=version)
        add(
            "process_cpu_seconds_total",
            total(requests * 0.01 + self.rng.normal(1, 0.02, self.count)),
        )
        add("http_requests_total", total(requests - failed), code="200")
        if failed.any():  # it is born with the first
            add("http_requests_total", total(failed), is_scraped & (total(failed) > 0), code=code)
        add(f"{DURATION}_count", total(requests))
        add(f"{DURATION}_sum", total(requests * median * noise))
        for bound, column in zip(BOUNDS, buckets.T, strict=True):
            add(f"{DURATION}_bucket", total(column), le=f"{bound:g}".replace("inf", "+Inf"))
        return name

    def service(self, job, replicas=3, **options):
        return [self.pod(job, number, **options) for number in range(replicas)]

    def deploy(self, job, at, **options):
        """Three pods, which are replaced from a scrape on. Each old one lingers without traffic."""
        for number in range(3):
            moment = at + 3 * number
            idle = self.steps(5, (moment, 0))
            self.pod(job, number, end=moment + 4, rate=idle, up=self.steps(1, (moment + 2, 0)))
            starting = self.steps(1, (0, moment, 0))
            new = {"template": NEW, "version": "1.2.0", "first": moment - 2, "up": starting}
            self.pod(job, number + 3, **new | options)

    @property
    def counters(self):
        suffixes = ("_total", "_sum", "_count", "_bucket")
        return [name for name in self.series if parse_series(name)[0].endswith(suffixes)]

    def incidents(self, **options):
        return sw.find_incidents(self.series, self.times, counters=self.counters, **options)

    def scrapes(self, first=0, end=None, **labels):
        """As `remote_write.post` takes them. Each pod is scraped at a phase of its own."""
        found = []
        for text, values in self.series.items():
            name, own = parse_series(text)
            phase = sum(own.get("pod", "").encode()) % 10 * 90 * self.step
            times, part = 1000 * self.times[first:end] + phase, values[first:end]
            known = np.isfinite(part)
            if samples := list(zip(times[known].tolist(), part[known].tolist(), strict=True)):
                found.append(({"__name__": name, **own, **labels}, samples))
        return found

    def send(self, client, first=0, end=None, at_once=100, **labels):
        for start in range(first, end or self.count, at_once):
            stop = min(start + at_once, end or self.count)
            remote_write.post(client, self.scrapes(start, stop, **labels)).raise_for_status()
