"""The time and memory of `replay`, on generated services and hosts in a real Prometheus."""

import argparse
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.interfaces.command_line import run
from tests.support.prometheus import Prometheus, load_history
from tests.support.shop import Shop

STEP, SCRAPES_A_DAY = 15, 5760
# A zone has a service of five pods with 90 series in all, and a host with these.
HOST_SERIES = 110


def zone(number: int, days: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The service has errors once a day, and each of the host's series one jump at some time."""
    count = days * SCRAPES_A_DAY
    shop = Shop(count, STEP, seed=number, start=int(time.time()) - STEP * (count + 1))
    starts = np.arange(0, count, SCRAPES_A_DAY) + shop.rng.integers(200, SCRAPES_A_DAY, days)
    errors = shop.steps(0.001, *((start, start + 40, 0.2) for start in starts))
    shop.service(f"service{number}", 5, errors=errors, zone=str(number))
    series = {}
    for name, (_, samples) in zip(shop.series, shop.scrapes(), strict=True):
        milliseconds, values = np.array(samples).T
        series[name] = milliseconds / 1000, values
    for gauge, start in enumerate(shop.rng.integers(200, count, HOST_SERIES)):
        values = shop.rng.normal(shop.steps(100, (start, start + 20, 125)), 2)
        name = f'node_gauge_{gauge}{{instance="host{number}:9100",zone="{number}"}}'
        series[name] = shop.times, values
    return series


def load_zones(folder: Path, zones: int, days: int) -> None:
    load_history(folder, dict(each for n in range(zones) for each in zone(n, days).items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--zones", type=int, default=10, help="each has 200 series")
    parser.add_argument("--days", type=int, default=2)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder, report = Path(scratch), Path(scratch) / "replay.html"
        # In a process of its own, since a child's peak memory begins at that of its parent.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(load_zones, folder, options.zones, options.days).result()
        print("| Series | Seconds | CPU seconds | Peak memory | Report |\n" + "| --- " * 5 + "|")
        with Prometheus(folder, None) as prometheus:
            command = "replay", "--prometheus", prometheus.url, "--report", str(report)
            run(*command, "--match", "up")  # This compiles the detector, if that is still to do.
            for zones, selector in {1: '{zone="0"}', options.zones: "*"}.items():
                elapsed, busy, peak = run(*command, "--match", selector)
                size = f"{report.stat().st_size / 1000:,.0f} KB"
                print(f"| {200 * zones:,} | {elapsed:.0f} | {busy:.0f} | {peak:.0f} MB | {size} |")


if __name__ == "__main__":
    main()
