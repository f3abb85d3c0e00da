"""Latency histograms in a live service: what is found, what is not, and what a bucket costs."""

import tempfile
import time
from collections.abc import Callable
from datetime import datetime

import httpx
import numpy as np

from benchmarks import command
from benchmarks.report import Report
from tests.support import histograms, monitoring, remote_write
from tests.support.servers import LiveService

CHANGE, PROMPT = 200, 12  # scrapes
RELIABLY = 0.9
FORMS = {"classic": histograms.send_classic, "native": histograms.send_native}
_SCRAPES = np.arange(900)
SWINGS = {
    "10 to 1,000, in steps": np.where(_SCRAPES // 300 % 2, 10, 1_000),
    "100 to 10,000, in steps": np.where(_SCRAPES // 300 % 2, 10_000, 100),
    "10 to 1,000, in waves": 100 * 10 ** np.sin(_SCRAPES / 80),
}


def _events(client: httpx.Client, send: Callable, *parts: list[np.ndarray]) -> list[dict]:
    """Those of a new histogram's quantiles. Its totals are reset between the parts."""
    cursor, first = client.get("/v1/events", params={"tail": True}).json()["next"], 0
    for part in parts:
        send(client, part, first)
        first += len(part)
    for stream in monitoring.streams(client):
        client.delete(f"/v1/streams/{stream['id']}")
    events = client.get("/v1/events", params={"after": cursor}).json()["events"]
    return [each for each in events if len(each["channels"]) > 1]


def _shape(rng: np.random.Generator) -> dict[str, float]:
    return {"median": rng.uniform(0.03, 0.3), "spread": rng.uniform(0.3, 0.7)}


def accuracy(report: Report) -> None:
    rng, runs, rows = report.generator("histograms"), report.runs(50), []
    with tempfile.TemporaryDirectory() as scratch, LiveService(scratch) as service:
        for form, send in report.progress(list(FORMS.items()), "Histograms"):
            found = named = 0
            for _ in range(runs):
                scrapes = histograms.latencies(
                    rng, [1_000] * (CHANGE + PROMPT), CHANGE, **_shape(rng)
                )
                began = histograms.milliseconds(CHANGE) / 1000
                events = [
                    each
                    for each in _events(service.http, send, scrapes)
                    if datetime.fromisoformat(each["detected_time"]).timestamp() >= began
                ]
                found += bool(events)
                named += any("p99 rose" in each["summary"] for each in events)
            rows.append(
                [form, *(report.judge(str(n), n >= RELIABLY * runs) for n in (found, named))]
            )
            for traffic in SWINGS.values():
                swings = (histograms.latencies(rng, traffic, **_shape(rng)) for _ in range(runs))
                noisy = (_events(service.http, send, each[:450], each[450:]) for each in swings)
                count = sum(map(bool, noisy))
                rows[-1].append(report.judge(str(count), runs - count >= RELIABLY * runs))
    header = ["", f"a slow tail is found in {PROMPT} scrapes", "and p99 is said to rise"]
    report.table(f"Of {runs} runs", [*header, *(f"events at {each}" for each in SWINGS)], rows)


def cost(report: Report) -> None:
    """Each scrape is timed with the buckets watched, and with each as a counter of its own."""
    rng, seconds = report.generator("cost"), {}
    scrapes = histograms.latencies(rng, [1_000] * 60)
    series = [each for n in range(40) for each in histograms.classic(scrapes, handler=str(n))]
    for name, config in {"as histograms": "", "as counters": "[[rules]]\nbuckets = true"}.items():
        with (
            tempfile.TemporaryDirectory() as scratch,
            LiveService(scratch, config=config) as service,
        ):
            times = []
            for number in range(len(scrapes)):
                scrape = [(labels, samples[number : number + 1]) for labels, samples in series]
                body = remote_write.compress(remote_write.encode_v1(scrape))
                start = time.perf_counter()
                service.http.post("/api/v1/write", content=body, headers=remote_write.HEADERS[1])
                times.append(time.perf_counter() - start)
        seconds[name] = float(np.median(times[10:]))
    row = [f"{1e6 * each / len(series):.0f} µs" for each in seconds.values()]
    ratio = seconds["as histograms"] / seconds["as counters"]
    report.table("Time for a bucket's sample", [*seconds, "ratio"], [[*row, f"{ratio:.1f}"]])


def main() -> None:
    experiments = {"accuracy": accuracy, "cost": cost}
    command.run(experiments, command.parser(__spec__.name, __doc__, list(experiments)).parse_args())


if __name__ == "__main__":
    main()
