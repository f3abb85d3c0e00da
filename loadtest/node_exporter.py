"""This host's node-exporter, through Prometheus, into a service with rules and one without."""

import argparse
import time
import tomllib
from collections import Counter
from pathlib import Path

import orjson

from loadtest import measure
from tests.support.monitoring import counted
from tests.support.prometheus import NodeExporter, Prometheus
from tests.support.servers import LiveService

PROFILE = Path(__file__).parents[1] / "deploy/monitoring/shiftwatch.toml"


def _report(services: dict[str, LiveService]) -> None:
    events = {name: service.events() for name, service in services.items()}
    measure.print_header("Rules", "Streams", "Points", "Events", "Streams with one", "Kinds")
    for name, service in services.items():
        totals = [counted(service.http, f"shiftwatch_{x}") for x in ("streams", "points_total")]
        kinds = Counter(event["kind"] for event in events[name]).most_common()
        measure.print_row(
            [
                name,
                *(f"{total:,.0f}" for total in totals),
                len(events[name]),
                len({event["stream"] for event in events[name]}),
                ", ".join(f"{count} {kind}" for kind, count in kinds),
            ]
        )
    print()
    measure.print_header("Rules", "Began", "Stream", "Summary")
    for name, found in events.items():
        for event in sorted(found, key=lambda event: event["time"]):
            measure.print_row([name, event["time"], event["stream"], event["summary"]])


def run(minutes: float, interval: str) -> None:
    rules = orjson.dumps(tomllib.loads(PROFILE.read_text(encoding="utf-8"))["rules"]).decode()
    with (
        measure.scratch_redis() as (directory, redis),
        LiveService(directory / "plain", redis_url=redis.url, key_prefix="plain") as plain,
        LiveService(directory / "ruled", redis_url=redis.url, rules=rules) as ruled,
        NodeExporter(directory) as node,
    ):
        with Prometheus(directory, node.address, plain.url, ruled.url, interval=interval):
            time.sleep(60 * minutes)
        _report({"none": plain, "for node-exporter": ruled})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--interval", default="1s", help="between scrapes")
    options = parser.parse_args()
    run(options.minutes, options.interval)


if __name__ == "__main__":
    main()
