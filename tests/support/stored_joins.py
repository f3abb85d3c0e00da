"""Joins and histograms as past releases left them, in the middle of a row and of a scrape.

When a release brings a new format, add its file with `python -m tests.support.stored_joins`. The
files of released formats never change.
"""

import gzip
import json

import numpy as np

from shiftwatch_service.store.records import FORMAT
from tests.support import histograms, remote_write
from tests.support.stored_state import DIRECTORY, dump_commands, run_commands, scratch_service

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
    run_commands(client, json.loads(gzip.decompress(_path(version).read_bytes())))


def _path(version):
    return DIRECTORY / f"joins-{version}.json.gz"


def main():
    with scratch_service(SETTINGS | {"config": RULES}) as (service, client):
        send(service.http, after_the_upgrade=False)
        commands = dump_commands(client)
    _path(FORMAT).write_bytes(gzip.compress(json.dumps(commands).encode(), mtime=0))
    print(f"Wrote {_path(FORMAT).name}")


if __name__ == "__main__":
    main()
