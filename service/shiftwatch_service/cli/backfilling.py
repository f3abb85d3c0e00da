"""Running `shiftwatch backfill`, and telling the user how it goes."""

import json
import os
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from shiftwatch_service.backfill.connection import SourceError
from shiftwatch_service.backfill.journal import Entry, Journal
from shiftwatch_service.backfill.matching import describe_matches
from shiftwatch_service.backfill.pages import (
    PastIncident,
    by_group,
    harmful,
    past_incidents,
    replay_group,
)
from shiftwatch_service.backfill.run import Backfill, Plan
from shiftwatch_service.backfill.targets import DryRun, Service, Target
from shiftwatch_service.cli.failure import CommandError, printable, tell
from shiftwatch_service.cli.options import Given
from shiftwatch_service.cli.progress import long_progress
from shiftwatch_service.cli.remote import connect, explained
from shiftwatch_service.cli.source import (
    describe_causes,
    describe_skipped,
    open_source,
    plan_of,
    read_routing,
    relabeling_of,
    seconds_of,
    selectors_of,
    tell_skipped,
)
from shiftwatch_service.cli.source_options import SourceOptions
from shiftwatch_service.delivery.notices import outcome
from shiftwatch_service.incidents.past_thresholds import PastGroup
from shiftwatch_service.protocols.history import HistoryRouter
from shiftwatch_service.reader.options import count

_LEARNING_SECONDS = 300  # that the service may take over one stream


@dataclass(frozen=True, slots=True)
class Request:
    """The command's options. `service` is a URL and a token."""

    source: SourceOptions
    service: tuple[str, str | None] | None
    config: Path | None
    calendar: Given


def run(request: Request, *, as_json: bool) -> None:
    options = request.source
    seconds, selectors = seconds_of(options), selectors_of(options)
    with open_source(options) as source, ExitStack() as stack, explained():
        target = _open_target(request, stack)
        routing, relabeling = target.routing, relabeling_of(source, options)
        destination = request.service and request.service[0]
        journal = Journal(
            _cache(), source.address, selectors, seconds, relabeling, destination, routing
        )
        router = HistoryRouter(routing.rules, routing.replica_label)
        backfill = Backfill(source, target, router, relabeling, int(1000 * (time.time() - seconds)))

        plan = plan_of(backfill, options)
        if isinstance(target, Service):
            live = target.live_streams()
            tell("\n".join(describe_matches(backfill.streams_to_teach(plan), live)))
        if done := sum(entry.key in plan for entry in journal.entries()):
            tell(f"Resuming after {done:,} of {len(plan):,} streams.")
        with long_progress("Reading history", len(plan)) as advance:
            try:
                entries = backfill.run(plan, journal, advance, tell_skipped)
            except SourceError as error:
                raise CommandError(f"{error}. Run this again to resume") from None
        incidents, groups = _find_incidents(backfill, plan, entries, journal)
        target.learn_thresholds(groups)

    journal.remove()
    series = len({frozenset(each.items()) for entry in entries for each in plan[entry.key]})
    _report(request, series, entries, [each.record.view() for each in incidents], as_json)
    failures = []
    if backfill.skipped:
        failures.append(describe_skipped(backfill.skipped))
    if backfill.refusals:
        failures.append(f"the service refused some streams: {describe_causes(backfill.refusals)}")
    if failures:
        raise CommandError("; ".join(failures))


def _find_incidents(
    backfill: Backfill, plan: Plan, entries: list[Entry], journal: Journal
) -> tuple[list[PastIncident], list[PastGroup]]:
    """With what each group has learnt."""
    rules, config = backfill.target.routing.rules, backfill.target.routing.incidents
    changes = harmful((each for entry in entries for each in entry.evidence), journal.past, rules)
    end = max((entry.end for entry in entries), default=0)
    groups = [replay_group(*own, journal.points, end, config) for own in by_group(changes, config)]
    deploys = [
        (backfill.workload_labels(series[0]), rollout)
        for key, series in plan.items()
        for rollout in journal.past(key).rollouts
    ]
    states = (state for own, _ in groups for state in own)
    return past_incidents(states, deploys, config), [learnt for _, learnt in groups]


def _open_target(request: Request, stack: ExitStack) -> Target:
    if request.service:
        if request.config:
            raise CommandError("--config goes with --dry-run: a service has its own rules")
        for name in request.calendar:
            raise CommandError(f"--{name} goes with --dry-run: a service has its own calendar")
        return Service(stack.enter_context(connect(*request.service, timeout=_LEARNING_SECONDS)))
    return DryRun(read_routing(request.config, request.calendar))


def _cache() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base) / "shiftwatch" / "backfill"


def _report(
    request: Request,
    series: int,
    entries: list[Entry],
    incidents: list[dict[str, Any]],
    as_json: bool,
) -> None:
    samples, streams = sum(e.samples for e in entries), sum(e.streams for e in entries)
    tell(f"Read {samples:,} samples of {series:,} series, for {count(streams, 'stream')}.")
    if request.service:
        taught = sum(entry.taught for entry in entries)
        rest = f" The other {streams - taught:,} knew it, or had ended." if taught < streams else ""
        tell(f"Gave that history to {count(taught, 'stream')}, and notified no one.{rest}")
    if as_json:
        for incident in incidents:
            typer.echo(json.dumps(incident))
        return
    found, mark = (count(len(incidents), "incident"), ":") if incidents else ("Nothing", ".")
    typer.echo(f"{found} would have paged in the last {request.source.since}{mark}")
    for incident in incidents:
        opened = incident["opened_time"][:16].replace("T", " ")
        summary = typer.style(printable(" ".join(incident["summary"].split())), bold=True)
        end = outcome(incident) if incident["resolution"] else "Still open"
        typer.echo(f"\n{opened}  {summary}\n{'':18}Severity {incident['severity']:,.1f}. {end}.")
