"""Joins and histograms as past releases left them, in the middle of a row and of a scrape."""

import numpy as np

from tests.support import histograms, remote_write
from tests.support.stored_state import restore_sent, store_sent

SETTINGS = {"key_prefix": "fixture", "partitions": 2}
RULES = """
[[rules]]
name = "pair"
join = ["a", "b_total"]
wait = "1h"
"""
SENT, LENGTH = 140, 200


def _series():
    rng, times = np.random.default_rng(0), list(map(histograms.milliseconds, range(LENGTH)))
    scrapes = histograms.latencies(rng, np.full(LENGTH, 200))
    columns = {"a": rng.normal(size=LENGTH), "b_total": rng.poisson(50, LENGTH).cumsum()}
    columns |= {"gauge": rng.normal(size=LENGTH), "constant": np.ones(LENGTH)}
    plain = [
        ({"__name__": name}, list(zip(times, column.tolist(), strict=True)))
        for name, column in columns.items()
    ]
    return plain + histograms.classic(scrapes)


def send(client, *, after_the_upgrade):
    """Every other series is one point ahead when the release is replaced."""
    whole = _series()
    for at in range(LENGTH):
        series = [
            (labels, samples[at : at + 1])
            for number, (labels, samples) in enumerate(whole)
            if (at >= SENT + number % 2) == after_the_upgrade
        ]
        if series:
            remote_write.post(client, series).raise_for_status()


def restore(version, client):
    restore_sent("joins", version, client)


def write():
    store_sent("joins", SETTINGS | {"config": RULES}, send)
