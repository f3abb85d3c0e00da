"""Score the times at which someone would be paged against a recording's labels."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import shiftwatch as sw
from benchmarks.scorecard.recordings import Label, Recording

BY_F1 = ("asd", "smd", "mscloud", "nab")
# A page counts for a fault from so many intervals before its start to so many after its end.
_EARLY, _LATE = 1, 6
_PROMPT = 20  # intervals


class Page(NamedTuple):
    time: float
    severity: float
    series: Sequence[str]  # the likeliest origin first


class Match(NamedTuple):
    """A recording's labels that were paged for and that were missed, and its other pages."""

    caught: list[tuple[Label, Page]]
    missed: list[Label]
    others: list[Page]


Results = Sequence[tuple[Recording, list[Page]]]


def library_pages(recording: Recording) -> list[Page]:
    incidents = sw.find_incidents(recording.series, recording.times, counters=recording.counters)
    return [Page(each.opened_time.timestamp(), each.severity, each.series) for each in incidents]


def texts(name: str, results: Results) -> dict[str, str]:
    """The scores of a set, by their titles."""
    if name in BY_F1:
        text = "{:.2f} ({} of {}; {})".format(*fault_f1(results))
        return {"fault F1 (caught; other pages)": text}
    if name == "sockshop":
        return {"origin first": f"{origins(results)} of {len(results)}"}
    is_boutique = name == "boutique"
    caught, faults, others = (cpu_faults if is_boutique else caused_faults)(results)
    texts = {f"{'CPU ' * is_boutique}faults paged": f"{caught} of {faults}"}
    if name == "shop":
        texts["within 20 scrapes, with the right service first"] = (
            f"{prompt_and_right(results)} of {faults}"
        )
    if name == "host":
        texts["shown by one of the first three series"] = f"{faults_shown(results)} of {faults}"
    return texts | {"other pages": str(others)}


def counts_for(page: Page, label: Label, interval: float) -> bool:
    return label.start - _EARLY * interval <= page.time <= label.end + _LATE * interval


def match(recording: Recording, pages: Sequence[Page], labels: Sequence[Label]) -> Match:
    """In the order of time, each label claims the first unclaimed page that counts for it."""
    found = Match([], [], [page for page in pages if page.time >= recording.first_scored])
    interval = recording.interval
    for label in labels:
        own = (page for page in found.others if counts_for(page, label, interval))
        if page := next(own, None):
            found.others.remove(page)
            found.caught.append((label, page))
        else:
            found.missed.append(label)
    return found


def fault_f1(results: Results) -> tuple[float, int, int, int]:
    """F1 pooled over a set; the labels that were caught, all of them, and the other pages."""
    matches = [match(recording, pages, recording.labels) for recording, pages in results]
    caught, missed, others = (sum(map(len, part)) for part in zip(*matches, strict=True))
    return 2 * caught / (2 * caught + missed + others), caught, caught + missed, others


def cpu_faults(results: Results) -> tuple[int, int, int]:
    """The CPU faults that were paged for, all of them, and the pages that are of no fault."""
    [(recording, pages)] = results
    of_cpu = [label for label in recording.labels if "cpu" in label.details["kind"]]
    first = match(recording, pages, of_cpu)
    rest = match(recording, first.others, [each for each in recording.labels if each not in of_cpu])
    return len(first.caught), len(of_cpu), len(rest.others)


def caused_faults(results: Results) -> tuple[int, int, int]:
    """Of the faults that should page, those that did, all of them, and the other pages."""
    [(recording, pages)] = results
    wanted = [label for label in recording.labels if label.details.get("page", True)]
    found = match(recording, pages, wanted)
    return len(found.caught), len(wanted), len(found.others)


def faults_shown(results: Results) -> int:
    """The faults whose page has a series that shows them among its first three."""
    [(recording, pages)] = results
    return sum(
        any(re.search(label.details["shown_by"], name) for name in page.series[:3])
        for label, page in match(recording, pages, recording.labels).caught
    )


def prompt_and_right(results: Results) -> int:
    """When all traffic stops, any service is the right one."""
    [(recording, pages)] = results
    wanted = [label for label in recording.labels if label.details["page"]]
    return sum(
        page.time - label.start <= _PROMPT * recording.interval
        and (
            label.details["name"] == "traffic_stops"
            or f'"{label.details["origin"]}"' in page.series[0]
        )
        for label, page in match(recording, pages, wanted).caught
    )


def origins(results: Results) -> int:
    """The cases in which the first series of the severest page is of the faulty service."""
    return sum(
        max(pages, key=lambda page: page.severity)
        .series[0]
        .startswith(f"{recording.labels[0].details['service']}/")
        for recording, pages in results
        if pages
    )
