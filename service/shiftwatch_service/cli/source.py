"""Opening the Prometheus that the options name, and telling the user what is read of it."""

import gc
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from shiftwatch._interface.detection import season_seconds
from shiftwatch_service.backfill.connection import SourceError
from shiftwatch_service.backfill.prometheus import Prometheus
from shiftwatch_service.backfill.relabeling import Relabeling
from shiftwatch_service.backfill.run import Backfill, Plan, Skipped
from shiftwatch_service.backfill.selectors import selector_of
from shiftwatch_service.cli.failure import CommandError, tell
from shiftwatch_service.cli.options import Given
from shiftwatch_service.cli.source_options import SourceOptions
from shiftwatch_service.config.labels import NAME_LABEL
from shiftwatch_service.config.routing import RoutingConfig
from shiftwatch_service.config.settings import ConfigurationError
from shiftwatch_service.reader.options import count

_EVERYTHING = '{__name__=~".+"}'
_NAME_WITH_WILDCARD = re.compile(r"\s*([\w:]*\*[\w:*]*)\s*(?:\{(.*)\})?\s*", re.DOTALL)
_HEADER = re.compile(r"([A-Za-z0-9_-]+): *([ -~]*)")
_LABEL = re.compile(r"([^=]+)=(.*)", re.DOTALL)
# A reply has a list for each sample, so at the default the collector takes over a third of the CPU.
# Far above this, replies that are done with would wait too long to be freed.
_GC_THRESHOLD = 10_000


def seconds_of(options: SourceOptions) -> float:
    with suppress(ValueError):
        if seconds := season_seconds(options.since):
            return seconds
    raise CommandError(
        f"--since must be a duration like 12h, 14d or 3w, of at most 366d, not {options.since!r}"
    )


def selectors_of(options: SourceOptions) -> list[str]:
    return list(map(_as_promql, options.selectors)) or [_EVERYTHING]


def read_routing(config: Path | None, calendar: Given) -> RoutingConfig:
    """The options of `calendar` take the place of the file's own keys."""
    try:
        routing = RoutingConfig.from_file(config) if config else RoutingConfig()
    except ConfigurationError as error:
        raise CommandError(str(error)) from None
    return routing.model_copy(update=calendar)


@contextmanager
def open_source(options: SourceOptions) -> Iterator[Prometheus]:
    """A failure of the server ends the command."""
    if options.token and not re.fullmatch(r"[!-~]+", options.token):
        raise CommandError("--prometheus-token has spaces, or characters that no token has")
    headers = _pairs("--header", options.headers, _HEADER, "X-Scope-OrgID:team-a")
    try:
        source = Prometheus(options.url, options.token, headers)
    except ValueError as error:
        is_proxy = "PROXY" in str(error)
        reason = str(error) if is_proxy else "--prometheus must be like http://127.0.0.1:9090"
        raise CommandError(reason) from None
    thresholds = gc.get_threshold()
    gc.set_threshold(_GC_THRESHOLD)
    try:
        with source:
            yield source
    except SourceError as error:
        raise CommandError(str(error)) from None
    finally:
        gc.set_threshold(*thresholds)


def relabeling_of(source: Prometheus, options: SourceOptions) -> Relabeling:
    """A stream's identity has Prometheus's external labels, and not those of Thanos Receive."""
    unwanted = options.dropped_labels
    if any(name in ("", NAME_LABEL) or "=" in name for name in unwanted):
        raise CommandError(f"--drop-label must be like tenant_id, and cannot be {NAME_LABEL}")
    dropped = source.receive_labels()
    if names := sorted(set().union(*dropped)):
        tell(f"Dropping the labels {', '.join(names)}, which Thanos Receive adds.")
    dropped += [(name,) for name in unwanted]
    configuration = source.configuration()
    external = (configuration.get("global") or {}).get("external_labels") or {}
    labels = {str(name): str(value) for name, value in external.items() if name not in unwanted}
    labels |= _pairs("--label", options.labels, _LABEL, "cluster=eu-1")
    if labels:
        tell(f"Adding the labels {', '.join(map('='.join, labels.items()))}, as remote write does.")
    if any(each.get("write_relabel_configs") for each in configuration.get("remote_write") or ()):
        tell("Note: write_relabel_configs are not applied. --match the series that they keep.")
    return Relabeling(dropped, labels)


def plan_of(backfill: Backfill, options: SourceOptions) -> Plan:
    if not (plan := backfill.plan(selectors_of(options))):
        raise nothing_matches(options)
    names = sorted(set().union(*map(backfill.relabeling.labels_that_told_apart, plan.values())))
    if names:
        tell(
            f"Series that differ only in {', '.join(names)} are read as one. "
            "If they are not copies, --match one of them."
        )
    return plan


def nothing_matches(options: SourceOptions) -> CommandError:
    return CommandError(f"no series of the last {options.since} matches, or the rules drop all")


def tell_skipped(skipped: Skipped) -> None:
    tell(f"Skipped {selector_of(skipped.labels)}: {skipped.cause}")


def describe_skipped(causes: Counter[str]) -> str:
    streams = count(causes.total(), "stream")
    return f"skipped {streams} whose series could not be read: {describe_causes(causes)}"


def describe_causes(counts: Counter[str]) -> str:
    return "; ".join(f"{cause} ({number:,})" for cause, number in counts.most_common(3))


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
