"""Pages caught and raised, origins found, a real host's faults, and quiet noise."""

import json
import re
from functools import partial
from pathlib import Path

import numpy as np

import shiftwatch as sw
from benchmarks.detector import finders, peers
from benchmarks.incidents import recordings, rivals
from benchmarks.incidents.recordings import Recording, page_score
from benchmarks.report import Report
from shiftwatch_service.protocols.samples import Kind, kind_by_name

# The least page F1, and the most incidents a day for each server.
TARGETS = {"asd": (0.5, 0.7), "smd": (0.55, 1)}
ORIGINS = 0.95
PROMPT_SECONDS, MOST_OTHERS = 30, 2
# The other peers are too slow for these nine million points.
PEERS = ("ADWIN", "Page-Hinkley")


def pages(report: Report, folder: Path) -> None:
    rows = [["shiftwatch"], ["its events, merged in time"], ["the baseline"]]
    for name, (least, most) in TARGETS.items():
        servers = recordings.load(folder, name)
        opened = [[each.opened_time.timestamp() for each in _find(server)] for server in servers]
        ours = page_score(servers, opened)
        rows[0].append(report.judge(str(ours), ours.f1 >= least and ours.daily <= most))
        counts = [rivals.alarm_counts(each, partial(_events, each.times)) for each in servers]
        rows[1].append(str(_best(servers, counts, rivals.QUORUMS)))
        sums = list(map(rivals.baseline_sums, servers))
        rows[2].append(str(_best(servers, sums, rivals.BASELINE_THRESHOLDS)))
    report.table("Page F1 (spans caught; pages for each server)", ["", *TARGETS], rows)


def of_peers(report: Report, folder: Path) -> None:
    sets, rows = [recordings.load(folder, name) for name in TARGETS], []
    for name in report.progress(PEERS, "Peers"):
        peer = peers.ONLINE[name]
        rows.append([name])
        for servers in sets:
            variants = [partial(peer.find, knob) for knob in (peer.choices[1], peer.choices[-1])]
            counts = ([rivals.alarm_counts(each, find) for each in servers] for find in variants)
            rows[-1].append(str(max(_best(servers, each, rivals.QUORUMS) for each in counts)))
    report.table("The peers' page F1, with alarms merged in time", ["", *TARGETS], rows)


def origins(report: Report, folder: Path) -> None:
    cases, ours, by_effect = recordings.load(folder, "sockshop"), 0, 0
    for case in cases:
        prefix = f"{case.labels[0]['service']}/"
        severest = max(_find(case), key=lambda each: each.severity, default=None)
        ours += bool(severest and severest.series[0].startswith(prefix))
        effects = {
            name: max((each.effect for each in sw.detect(values, case.times)), default=0)
            for name, values in case.series.items()
        }
        by_effect += max(effects, key=effects.get).startswith(prefix)
    row = [report.judge(str(ours), ours >= ORIGINS * len(cases)), str(by_effect)]
    report.table(f"Origins right, of {len(cases)}", ["shiftwatch", "the largest effect"], [row])


def host(report: Report, folder: Path) -> None:
    [recording] = recordings.load(folder, "host")
    counters = [n for n in recording.series if kind_by_name(n.partition("{")[0]) is Kind.COUNTER]
    others, rows = _find(recording, counters=counters), []
    for fault in json.loads((folder / "fleet/host/faults.json").read_text()):
        delays = {each: each.opened_time.timestamp() - fault["start"] for each in others}
        own = [each for each in others if 0 <= delays[each] <= fault["end"] - fault["start"]]
        if len(own) != 1:
            rows.append([fault["fault"], "", report.judge(f"{len(own)} incidents", met=False)])
            continue
        others.remove(incident := own[0])
        is_shown = any(re.search(fault["shown_by"], name) for name in incident.series[:3])
        delay = report.judge(f"{delays[incident]:.0f}", delays[incident] <= PROMPT_SECONDS)
        rows.append([fault["fault"], delay, report.judge(incident.summary, is_shown)])
    rows += [[report.judge("none", len(others) <= MOST_OTHERS), "", e.summary] for e in others]
    report.table("A node-exporter's incidents", ["fault", "seconds", "summary"], rows)


def noise(report: Report) -> None:
    rng, times = report.generator("quiet fleet"), 1.8e9 + 60 * np.arange(7 * 1_440)
    counts = []
    for _ in report.progress(range(report.runs(5)), "Quiet fleets"):
        series = {str(number): rng.normal(size=len(times)) for number in range(1_000)}
        counts.append(len(sw.find_incidents(series, times)))
    row = [report.judge(", ".join(map(str, counts)), max(counts) <= 1)]
    report.table(
        "1,000 series of noise, for a week at one minute", ["incidents in each run"], [row]
    )


def _find(recording: Recording, **options: object) -> list[sw.Incident]:
    return sw.find_incidents(recording.series, recording.times, **options)


def _events(times: np.ndarray, values: np.ndarray) -> finders.Events:
    return [(each.index, each.detected_index) for each in sw.detect(values, times)]


def _best(servers: list[Recording], sums: list[np.ndarray], thresholds: tuple) -> recordings.Score:
    """The score of paging on some sums, at the threshold that suits them best."""
    return max(
        page_score(servers, list(map(partial(rivals.pages_at, threshold), servers, sums)))
        for threshold in thresholds
    )
