"""Latencies, as the histograms of each protocol would carry them."""

import numpy as np

from tests.support import otlp, remote_write
from tests.support.monitoring import START_SECONDS

NAME = "http_request_duration_seconds"
BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)
INTERVAL = 10  # seconds
# Exponential buckets: eight to a doubling, the first of them ending at 2 ** (_FIRST_INDEX / 8).
_FIRST_INDEX = -80
FINE_BOUNDS = 2 ** (np.arange(_FIRST_INDEX, 48) / 8)


def latencies(rng, traffic, slow_from=None, median=0.1, spread=0.4):
    """An array for each scrape. From `slow_from`, 2% take ten times as long, at the same mean."""
    scrapes = []
    for number, count in enumerate(rng.poisson(traffic)):
        values = rng.lognormal(np.log(median), spread, count)
        if slow_from is not None and number >= slow_from:
            values *= np.where(rng.random(count) < 0.02, 10, 0.8 / 0.98)
        scrapes.append(values)
    return scrapes


def counted(scrapes, bounds):
    """Each scrape's count in each bucket, the last of which has no upper bound."""
    places = (np.searchsorted(bounds, each) for each in scrapes)
    return np.array([np.bincount(each, minlength=len(bounds) + 1) for each in places])


def milliseconds(number):
    return 1000 * (START_SECONDS + INTERVAL * number)


def classic(scrapes, first=0, bounds=BOUNDS, **labels):
    """A series for each bucket, with running totals from zero."""
    totals = counted(scrapes, bounds).cumsum(axis=0).cumsum(axis=1)
    return [
        (
            {"__name__": f"{NAME}_bucket", "le": bound, **labels},
            [(milliseconds(number), total) for number, total in enumerate(column, first)],
        )
        for bound, column in zip([*map(str, bounds), "+Inf"], totals.T.tolist(), strict=True)
    ]


def send_classic(client, scrapes, first=0):
    remote_write.post(client, classic(scrapes, first)).raise_for_status()


def native(scrapes, first=0, *, custom=False):
    bounds, offset = (BOUNDS, 0) if custom else (FINE_BOUNDS, _FIRST_INDEX)
    sums = np.cumsum([each.sum() for each in scrapes])
    samples = []
    for number, totals in enumerate(counted(scrapes, bounds).cumsum(axis=0).tolist()):
        buckets = tuple((at, total) for at, total in enumerate(totals, offset) if total)
        value = remote_write.Histogram(
            sum(totals), sums[number], buckets=buckets, bounds=BOUNDS if custom else ()
        )
        samples.append((milliseconds(first + number), value))
    return [({"__name__": NAME}, samples)]


def send_native(client, scrapes, first=0, *, custom=False):
    remote_write.post(client, native(scrapes, first, custom=custom), version=2).raise_for_status()


def send_otlp(client, scrapes, first=0, *, exponential=False, delta=False):
    counts = counted(scrapes, FINE_BOUNDS if exponential else BOUNDS)
    sums = np.array([each.sum() for each in scrapes])
    counts, sums = (counts, sums) if delta else (counts.cumsum(axis=0), sums.cumsum())
    points = []
    for number, (row, total) in enumerate(zip(counts.tolist(), sums.tolist(), strict=True), first):
        point = {
            "startTimeUnixNano": otlp.nanoseconds(INTERVAL * (number if delta else first) - 9),
            "timeUnixNano": otlp.nanoseconds(INTERVAL * number),
            "count": sum(row),
            "sum": total,
        }
        if exponential:
            point |= {"scale": 3, "positive": {"offset": _FIRST_INDEX - 1, "bucketCounts": row}}
        else:
            point |= {"explicitBounds": BOUNDS, "bucketCounts": row}
        points.append(point)
    data_type = "exponentialHistogram" if exponential else "histogram"
    metric = otlp.metric(NAME, data_type, points, otlp.DELTA if delta else otlp.CUMULATIVE)
    assert otlp.export(client, [metric]).raise_for_status().json() == {}
