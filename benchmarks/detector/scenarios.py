"""Generated metrics with the awkward habits of real ones, and what each should give.

A scenario takes a generator, and says whether the detector's events were right.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

import shiftwatch as sw
from benchmarks.detector.streams import Series
from benchmarks.report import Report

MONDAY = 1_767_571_200  # 2026-01-05T00:00:00Z
DAY = 288  # points, five minutes apart
HOUR = 12
RELIABLY = 0.9

Scenario = Callable[[Generator], bool]
SCENARIOS: dict[str, Scenario] = {}


def run(report: Report) -> None:
    rng, runs, rows = report.generator("scenarios"), report.runs(200), []
    for text, check in report.progress(list(SCENARIOS.items()), "Scenarios"):
        share = np.mean([check(rng) for _ in range(runs)])
        rows.append([text, report.judge(f"{share:.1%}", share >= RELIABLY)])
    report.table(f"Share of {runs} runs (target: {RELIABLY:.0%})", ["", "share"], rows)


def scenario(text: str) -> Callable[[Scenario], Scenario]:
    return lambda check: SCENARIOS.setdefault(text, check)


def clock(days: int) -> Series:
    return MONDAY + 300.0 * np.arange(days * DAY)


def is_working(days: int, late: Series | int = 0) -> Series:
    """Whether each point lies between 08:00 and 18:00, or `late` points after that."""
    of_day = (np.arange(days * DAY) - late) % DAY
    return (of_day >= 8 * HOUR) & (of_day < 18 * HOUR)


def office(rng: Generator, days: int, late: Series | int = 0) -> Series:
    return rng.normal(np.where(is_working(days, late), 500, 100), 15)


def office_with_weekends(rng: Generator, days: int) -> Series:
    load = np.where(is_working(days), 500, 100) / np.where(
        np.arange(days * DAY) // DAY % 7 < 5, 1, 5
    )
    return rng.normal(load, 15)


def morning_job(rng: Generator, days: int) -> Series:
    start = rng.integers(5 * HOUR, 9 * HOUR)
    return rng.normal(20, 2, days * DAY) + 60 * ((np.arange(days * DAY) - start) % DAY < 6)


def office_curve(hours: Series) -> Series:
    """From 100 by night to 500 by day, over about two hours around 08:00 and 18:00."""
    hours = hours % 24
    return 100 + 400 / (1 + np.exp(16 - 2 * hours)) / (1 + np.exp(2 * hours - 36))


def heap(rng: Generator, n: int) -> Series:
    values, size = [], 200.0
    for growth in rng.normal(10, 2, n):
        size = size + growth if size < 600 else 200.0
        values.append(size)
    return np.array(values)


def error_share(rng: Generator, rate_by_day: Series) -> Series:
    """Of 200 requests a point by day and 0.5 by night. With no request it is 0."""
    working = is_working(len(rate_by_day) // DAY)
    requests = rng.poisson(np.where(working, 200, 0.5))
    return rng.binomial(requests, np.where(working, rate_by_day, 0.02)) / np.maximum(requests, 1)


def raised(changes: list[sw.ChangePoint], first: int, end: float = np.inf) -> list[sw.ChangePoint]:
    return [change for change in changes if first <= change.detected_index < end]


def has_step(changes: list[sw.ChangePoint], at: int, direction: str, margin: int = 3) -> bool:
    return any(abs(each.index - at) <= margin and each.direction == direction for each in changes)


@scenario("An office's load is quiet from the fourth day")
def _office_is_learnt(rng: Generator) -> bool:
    return not raised(sw.detect(office(rng, 21, rng.integers(HOUR)), clock(21)), 3 * DAY)


@scenario("A half-hour job each morning is quiet from the fourth day")
def _job_is_learnt(rng: Generator) -> bool:
    return not raised(sw.detect(morning_job(rng, 21), clock(21)), 3 * DAY)


@scenario("A job that doesn't end is an event within three hours")
def _stuck_job(rng: Generator) -> bool:
    values = morning_job(rng, 11)
    start = 10 * DAY + int(np.argmax(values[10 * DAY :] > 50))
    values[start + 6 :] += 60
    changes = raised(sw.detect(values, clock(11)), start, start + 3 * HOUR)
    return any(change.direction == "up" for change in changes)


@scenario("Weekends are quiet from the third week")
def _weekends_are_learnt(rng: Generator) -> bool:
    return not raised(sw.detect(office_with_weekends(rng, 35), clock(35)), 14 * DAY)


@scenario("A dead Tuesday is an event, and the next Tuesday is quiet")
def _dead_tuesday(rng: Generator) -> bool:
    values, tuesday = office_with_weekends(rng, 31), 22 * DAY
    values[tuesday : tuesday + DAY] = rng.normal(100, 15, DAY)
    changes = sw.detect(values, clock(31))
    is_found = has_step(
        raised(changes, tuesday, tuesday + 11 * HOUR), tuesday + 8 * HOUR, "down", 2 * HOUR
    )
    return is_found and not raised(changes, tuesday + 2 * DAY)


def _disturbed_office(rng: Generator, values: Series, kept: Series | slice, most: int) -> bool:
    at = 15 * DAY + rng.integers(DAY)
    values[at:] += 90
    times = clock(18)[kept]
    at = int(np.searchsorted(times, clock(18)[at]))
    changes = sw.detect(values[kept], times)
    is_found = has_step(raised(changes, at, at + 4 * HOUR), at, "up", 2 * HOUR)
    return is_found and len(raised(changes, 3 * DAY, at)) <= most


@scenario("Hours that move by one give at most one event, and +90 two days on is found")
def _daylight_saving(rng: Generator) -> bool:
    late = rng.choice([-HOUR, HOUR]) * (np.arange(18 * DAY) >= 13 * DAY)
    return _disturbed_office(rng, office(rng, 18, late), slice(None), 1)


@scenario("So does a smooth curve of those hours, with no page")
def _daylight_saving_of_a_curve(rng: Generator) -> bool:
    points = np.arange(18 * DAY)
    hours = points / HOUR + rng.choice([-1, 1]) * (points >= 13 * DAY + 2 * HOUR)
    values = rng.normal(office_curve(hours), rng.uniform(5, 15))
    incidents = sw.find_incidents({"load": values}, clock(18))
    is_paged = any(each.opened_time.timestamp() > clock(18)[4 * DAY] for each in incidents)
    return not is_paged and _disturbed_office(rng, values, slice(None), 1)


@scenario("A job whose start varies by an hour gives at most one run's events from the fifth day")
def _job_starts_late(rng: Generator) -> bool:
    values, length = rng.normal(20, 2, 21 * DAY), rng.choice([3, 6, 12, 24])
    earliest = rng.integers(20 * HOUR) + DAY * np.arange(21)
    for start in earliest + rng.integers(HOUR + 1, size=21):
        values[start : start + length] += 60
    at = earliest[-2] + rng.integers(8 * HOUR, 16 * HOUR)
    values[at:] += 20
    changes = sw.detect(values, clock(21))
    return len(raised(changes, 4 * DAY, at)) <= 2 and has_step(changes, at, "up")


@scenario("Hourly rows that triple on each month's last day are quiet from the third")
def _month_ends(rng: Generator) -> bool:
    times = np.datetime64("2026-01-05T00", "h") + rng.integers(365 * 24) + np.arange(200 * 24)
    months = times.astype("datetime64[M]")
    is_last_day = (times + 24).astype("datetime64[M]") > months
    daily = 1_000 + rng.choice([0, 500]) * np.sin(np.arange(len(times)) * 2 * np.pi / 24)
    rows = rng.normal(daily * np.where(is_last_day, 3, 1), 20)
    # A month end in the first week has no usual day to be compared with.
    learnt = times[months == months[7 * 24] + 2][0].astype("datetime64[s]").astype(float)
    pages = [each.opened_time.timestamp() for each in sw.find_incidents({"rows": rows}, times)]
    events = [each.time.timestamp() for each in sw.detect(rows, times)]
    return min(pages) < learnt and max(pages + events) < learnt + 86_400


@scenario("Two absent hours give no event, and +90 two days on is found")
def _absent_rows(rng: Generator) -> bool:
    since_gap = np.arange(18 * DAY) - 13 * DAY - rng.integers(DAY)
    return _disturbed_office(rng, office(rng, 18), (since_gap < 0) | (since_gap >= 2 * HOUR), 0)


@scenario("An error share with few requests by night is quiet from the second week")
def _error_share_is_learnt(rng: Generator) -> bool:
    return not raised(sw.detect(error_share(rng, np.full(16 * DAY, 0.02)), clock(16)), 7 * DAY)


@scenario("Its rise from 2% to 10% by day is found within two hours")
def _error_share_rises(rng: Generator) -> bool:
    at = 12 * DAY + rng.integers(10 * HOUR, 15 * HOUR)
    values = error_share(rng, np.where(np.arange(13 * DAY) < at, 0.02, 0.1))
    return has_step(raised(sw.detect(values, clock(13)), at, at + 2 * HOUR), at, "up")


@scenario("A collected heap is quiet after ten cycles")
def _heap_is_learnt(rng: Generator) -> bool:
    return not raised(sw.detect(heap(rng, 6_000)), 400)


@scenario("A leak of 0.2 a point under it is found within 1,000 points")
def _heap_leaks(rng: Generator) -> bool:
    values = heap(rng, 3_000) + 0.2 * np.maximum(np.arange(3_000) - 2_000, 0)
    return any(change.direction == "up" for change in raised(sw.detect(values), 2_000))


@scenario("So is a step of 200, within 400")
def _heap_steps(rng: Generator) -> bool:
    at = 2_000 + rng.integers(40)
    values = heap(rng, 2_400) + 200 * (np.arange(2_400) >= at)
    return any(change.direction == "up" for change in raised(sw.detect(values), at))


@scenario("A leak from the first point is a trend")
def _leak_from_the_start(rng: Generator) -> bool:
    changes = sw.detect(rng.normal(500, 5, 3_000) + 0.05 * np.arange(3_000))
    return len(changes) <= 2 and ("trend", "up") in [
        (each.kind, each.direction) for each in changes
    ]


@scenario("A step after a start-up transient is found")
def _step_after_transient(rng: Generator) -> bool:
    time = np.arange(200)
    values = rng.normal(100, 5, 200) + 100 * np.exp(-time / 10) + 30 * (time >= 150)
    return has_step(sw.detect(values), 150, "up", 1)


@scenario("So is one of 8σ that comes 15 to 40 points after a warm-up of 200σ")
def _step_after_steep_warm_up(rng: Generator) -> bool:
    time, length = np.arange(300), rng.integers(30, 90)
    curve = rng.choice([np.minimum(time / length, 1), 1 - np.exp(-6 * time / length)])
    at = length + rng.integers(15, 41)
    return has_step(sw.detect(rng.normal(1_000 * curve, 5) + 40 * (time >= at)), at, "up", 2)


@scenario("Two modes give under one event in ten switches once learnt, and a step of both is found")
def _two_modes(rng: Generator) -> bool:
    switches = rng.random(6_000) < 1 / rng.choice([2, 5, 20, 50])
    values = rng.normal(100 + 10 * (switches.cumsum() % 2)) + 15 * (np.arange(6_000) >= 5_500)
    changes = sw.detect(values)
    is_found = any(each.direction == "up" for each in raised(changes, 5_500, 5_600))
    return is_found and len(raised(changes, 2_000, 5_500)) < switches[2_000:5_500].sum() / 10


@scenario("A step after a turbulent stretch is found")
def _step_after_turbulence(rng: Generator) -> bool:
    values = rng.normal(100, 1, 450) + 6 * (np.arange(450) >= 420)
    values[300:350] += rng.exponential(60, 50)
    return has_step(sw.detect(values), 420, "up", 1)


@scenario("A step after one value of 2⁶⁴ is found")
def _step_after_huge_value(rng: Generator) -> bool:
    values = rng.normal(10, 1, 1_200) + 4 * (np.arange(1_200) >= 700)
    values[600] = 2.0**64
    changes = sw.detect(values)
    return len(changes) == 1 and has_step(changes, 700, "up")


@scenario("Steps at scales of 1e±200 are found")
def _extreme_scales(rng: Generator) -> bool:
    values = rng.normal(10, 1, 800) + 5 * (np.arange(800) >= 700)
    return all(has_step(sw.detect(values * scale), 700, "up") for scale in (1e200, 1e-200))


@scenario("An outlier just before a step does not move it")
def _outlier_before_step(rng: Generator) -> bool:
    values = rng.normal(size=200) - 20 * (np.arange(200) >= 100)
    values[97] -= rng.choice([20, 50])
    return [change.index for change in sw.detect(values)] == [100]


@scenario("A step that is half undone ten points later is two exact events")
def _half_undone(rng: Generator) -> bool:
    values = rng.normal(np.repeat([0, 10, 5], [100, 10, 190]))
    return [change.index for change in sw.detect(values)] == [100, 110]


@scenario("A counter whose interval goes from 60 s to 15 s is quiet")
def _new_interval(rng: Generator) -> bool:
    intervals = np.repeat([60, 15], 1_000)
    totals = rng.poisson(rng.choice([0.05, 1, 20]) * intervals).cumsum()
    return not sw.detect(totals, MONDAY + intervals.cumsum(), counter=True)
