"""Running `shiftwatch backfill`, and telling the user how it goes."""

import json
import os
import re
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from shiftwatch._stream.settings import season_seconds
from shiftwatch_service.backfill.connection import SourceError
from shiftwatch_service.backfill.journal import Entry, Journal
from shiftwatch_service.backfill.listing import Labels
from shiftwatch_service.backfill.matching import describe_matches
from shiftwatch_service.backfill.pages import (
    PastIncident,
    by_group,
    harmful,
    past_incidents,
    replay_group,
)
from shiftwatch_service.backfill.prometheus import Prometheus
from shiftwatch_service.backfill.relabeling import Relabeling
from shiftwatch_service.backfill.run import Backfill, Plan, Skipped
from shiftwatch_service.backfill.selectors import selector_of
from shiftwatch_service.backfill.targets import DryRun, Service, Target
from shiftwatch_service.cli.failure import CommandError, printable, tell
from shiftwatch_service.cli.progress import long_progress
from shiftwatch_service.cli.remote import connect, explained
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.routing import RoutingConfig
from shiftwatch_service.config.settings import ConfigurationError
from shiftwatch_service.delivery.notices import outcome
from shiftwatch_service.incidents.teaching import PastGroup
from shiftwatch_service.protocols.history import HistoryRouter

_EVERYTHING = '{__name__=~".+"}'
_NAME_WITH_WILDCARD = re.compile(r"\s*([\w:]*\*[\w:*]*)\s*(?:\{(.*)\})?\s*", re.DOTALL)
_HEADER = re.compile(r"([A-Za-z0-9_-]+): *([ -~]*)")
_LABEL = re.compile(r"([^=]+)=(.*)", re.DOTALL)
_LEARNING_SECONDS = 300  # that the service may take over one stream


@dataclass(frozen=True, slots=True)
class Request:
    """The command's options. `source` is a URL, a token and headers; `service` the first two."""

    source: tuple[str, str | None, list[str]]
    selectors: list[str]
    since: str
    labels: list[str]
    dropped_labels: list[str]
    service: tuple[str, str | None] | None
    config: Path | None


def run(request: Request, *, as_json: bool) -> None:
    seconds = _seconds(request.since)
    selectors = list(map(_as_promql, request.selectors)) or [_EVERYTHING]
    with ExitStack() as stack, _failures_explained():
        source = stack.enter_context(_open_source(*request.source))
        target = _open_target(request, stack)
        routing, relabeling = target.routing, _relabeling(source, request)
        destination = request.service and request.service[0]
        journal = Journal(
            _cache(), source.address, selectors, seconds, relabeling, destination, routing
        )
        router = HistoryRouter(routing.rules, routing.replica_label)
        backfill = Backfill(source, target, router, relabeling, int(1000 * (time.time() - seconds)))

        if not (plan := backfill.plan(selectors)):
            raise CommandError(
                f"no series of the last {request.since} matches, or the rules drop all"
            )
        _describe_plan(backfill, plan)
        if done := sum(entry.key in plan for entry in journal.entries()):
            tell(f"Resuming after {done:,} of {len(plan):,} streams.")
        with long_progress("Reading history", len(plan)) as advance:
            try:
                entries = backfill.run(plan, journal, advance, _tell_skipped)
            except SourceError as error:
                raise CommandError(f"{error}. Run this again to resume") from None
        incidents, groups = _find_incidents(backfill, plan, entries, journal)
        target.learn_thresholds(groups)

    journal.remove()
    series = len({frozenset(each.items()) for entry in entries for each in plan[entry.key]})
    _report(request, series, entries, [each.record.view() for each in incidents], as_json)
    failures = []
    if skipped := backfill.skipped:
        count = _streams(skipped.total())
        failures.append(f"skipped {count} whose series could not be read: {_causes(skipped)}")
    if backfill.refusals:
        failures.append(f"the service refused some streams: {_causes(backfill.refusals)}")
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


def _describe_plan(backfill: Backfill, plan: Mapping[str, list[Labels]]) -> None:
    names = sorted(set().union(*map(backfill.relabeling.labels_that_told_apart, plan.values())))
    if names:
        tell(
            f"Series that differ only in {', '.join(names)} are read as one. "
            "If they are not copies, --match one of them."
        )
    if isinstance(backfill.target, Service):
        live = backfill.target.live_streams()
        tell("\n".join(describe_matches(backfill.streams_to_teach(plan), live)))


def _tell_skipped(skipped: Skipped) -> None:
    tell(f"Skipped {selector_of(skipped.labels)}: {skipped.cause}")


def _causes(counts: Counter[str]) -> str:
    return "; ".join(f"{cause} ({count:,})" for cause, count in counts.most_common(3))


@contextmanager
def _failures_explained() -> Iterator[None]:
    try:
        with explained():
            yield
    except SourceError as error:
        raise CommandError(str(error)) from None


def _seconds(since: str) -> float:
    with suppress(ValueError):
        if seconds := season_seconds(since):
            return seconds
    raise CommandError(
        f"--since must be a duration like 12h, 14d or 3w, of at most 366d, not {since!r}"
    )


def _as_promql(selector: str) -> str:
    """Rules allow a * in a name, and PromQL does not."""
    if not (parts := _NAME_WITH_WILDCARD.fullmatch(selector)):
        return selector
    name = parts[1].replace("*", ".*") if parts[1].strip("*") else ".+"  # PromQL refuses ".*"
    return f'{{__name__=~"{name}",{parts[2] or ""}}}'


def _pairs(
    option: str, texts: Sequence[str], form: re.Pattern[str], example: str
) -> dict[str, str]:
    found = [pair for text in texts if (pair := form.fullmatch(text))]
    if len(found) < len(texts):
        raise CommandError(f"{option} must be like {example}")
    return {pair[1]: pair[2] for pair in found}


def _open_source(url: str, token: str | None, headers: list[str]) -> Prometheus:
    if token and not re.fullmatch(r"[!-~]+", token):
        raise CommandError("--prometheus-token has spaces, or characters that no token has")
    pairs = _pairs("--header", headers, _HEADER, "X-Scope-OrgID:team-a")
    try:
        return Prometheus(url, token, pairs)
    except ValueError as error:
        is_proxy = "PROXY" in str(error)
        reason = str(error) if is_proxy else "--prometheus must be like http://127.0.0.1:9090"
        raise CommandError(reason) from None


def _open_target(request: Request, stack: ExitStack) -> Target:
    if request.service:
        if request.config:
            raise CommandError("--config goes with --dry-run: a service has its own rules")
        return Service(stack.enter_context(connect(*request.service, timeout=_LEARNING_SECONDS)))
    try:
        return DryRun(
            RoutingConfig.from_file(request.config) if request.config else RoutingConfig()
        )
    except ConfigurationError as error:
        raise CommandError(str(error)) from None


def _relabeling(source: Prometheus, request: Request) -> Relabeling:
    """A stream's identity has Prometheus's external labels, and not those of Thanos Receive."""
    unwanted = request.dropped_labels
    if any(name in ("", NAME_LABEL) or "=" in name for name in unwanted):
        raise CommandError(f"--drop-label must be like tenant_id, and cannot be {NAME_LABEL}")
    dropped = source.receive_labels()
    if names := sorted(set().union(*dropped)):
        tell(f"Dropping the labels {', '.join(names)}, which Thanos Receive adds.")
    dropped += [(name,) for name in unwanted]
    configuration = source.configuration()
    external = (configuration.get("global") or {}).get("external_labels") or {}
    labels = {str(name): str(value) for name, value in external.items() if name not in unwanted}
    labels |= _pairs("--label", request.labels, _LABEL, "cluster=eu-1")
    if labels:
        tell(f"Adding the labels {', '.join(map('='.join, labels.items()))}, as remote write does.")
    if any(each.get("write_relabel_configs") for each in configuration.get("remote_write") or ()):
        tell("Note: write_relabel_configs are not applied. --match the series that they keep.")
    return Relabeling(dropped, labels)


def _cache() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base) / "shiftwatch" / "backfill"


def _streams(count: int) -> str:
    return "1 stream" if count == 1 else f"{count:,} streams"


def _report(
    request: Request,
    series: int,
    entries: list[Entry],
    incidents: list[dict[str, Any]],
    as_json: bool,
) -> None:
    samples, streams = sum(e.samples for e in entries), sum(e.streams for e in entries)
    tell(f"Read {samples:,} samples of {series:,} series, for {_streams(streams)}.")
    if request.service:
        taught = sum(entry.taught for entry in entries)
        rest = f" The other {streams - taught:,} knew it, or had ended." if taught < streams else ""
        tell(f"Gave that history to {_streams(taught)}, and notified no one.{rest}")
    if as_json:
        for incident in incidents:
            typer.echo(json.dumps(incident))
        return
    count = {0: "Nothing", 1: "1 incident"}.get(len(incidents), f"{len(incidents):,} incidents")
    typer.echo(f"{count} would have paged in the last {request.since}{':' if incidents else '.'}")
    for incident in incidents:
        opened = incident["opened_time"][:16].replace("T", " ")
        summary = typer.style(printable(" ".join(incident["summary"].split())), bold=True)
        end = outcome(incident) if incident["resolution"] else "Still open"
        typer.echo(f"\n{opened}  {summary}\n{'':18}Severity {incident['severity']:,.1f}. {end}.")
