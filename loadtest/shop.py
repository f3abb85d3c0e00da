"""Send recordings of the shop to the service's real parts, a scrape at a time under a moved clock.

It lists what a webhook was told, and how long after the last thing that was done to the shop.
"""

import argparse
import asyncio
import json
from pathlib import Path

import numpy as np

from benchmarks.scorecard import recordings
from loadtest import measure
from shiftwatch._incidents.watched import labels_of
from tests.support.simulation import Simulation


async def replay(redis_url: str, path: Path, faults: list[dict]) -> None:
    times, series = recordings.read_columns(path)
    labels = {name: labels_of(name) for name in series}
    lines = [(each["start"], each["name"]) for each in faults]
    async with Simulation(redis_url, start=int(times[0])) as service:
        told = 0
        for at, time in enumerate(times.astype(int).tolist()):
            scrape = [
                (labels[name], [(1000 * time, values.item(at))])
                for name, values in series.items()
                if np.isfinite(values[at])
            ]
            if scrape:
                await service.receive(scrape)
            news, told = (messages := service.messages())[told:], len(messages)
            for each in (each for each in news if each["type"] != "incident.resolved"):
                began = max(
                    (e["start"] for e in faults if e["start"] <= service.now), default=times[0]
                )
                text = f"    {service.now - began:.0f} s, {each['type']}: {each['data']['summary']}"
                lines.append((service.now, text))
    print(path.name, *(text for _, text in sorted(lines)), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", help="each beside [NAME.]faults.json")
    with measure.scratch_redis() as (_, redis):
        for path in parser.parse_args().files:
            own = path.with_name(path.name.replace(".csv.gz", ".faults.json"))
            faults = own if own.exists() else path.with_name("faults.json")
            asyncio.run(replay(redis.url, path, json.loads(faults.read_text())))


if __name__ == "__main__":
    main()
