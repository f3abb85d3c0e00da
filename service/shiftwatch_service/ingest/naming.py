"""The ids and the templates of the streams that series and signals feed."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import orjson

from shiftwatch._interface import histograms
from shiftwatch._interface.wording import parse_series
from shiftwatch._interface.workloads import Pairs, Shape, is_watched
from shiftwatch_service.config.labels import NAME_LABEL, without_command_lines
from shiftwatch_service.config.rules import Rule, rule_for_stream
from shiftwatch_service.ingest.batches import Template, shared_settings

_NOT_IN_AN_ID = re.compile(r"[^A-Za-z0-9_.:-]")
_MAX_NAME_IN_ID = 180
MAX_CHANNEL_NAME = 200
MERGER_PREFIX = "workload/"


def name_stream(
    labels: dict[str, str],
    rule: Rule,
    channels: tuple[str, ...],
    units: tuple[str, ...],
    *,
    counter: bool = False,
    replica: str = "",
    histogram: str = "",
    min_change: float = 0,
) -> tuple[str, Template]:
    """Name a stream after its metric, and a hash of its labels and of what its baseline rests on.

    A rule that changes the latter thus starts a new stream, and leaves the old one to expire. A
    command line is in the hash alone, and not among the labels that the stream shows.
    """
    settings = {**rule.detector_settings, "counter": counter, "channels": channels}
    basis = {name: value for name, value in settings.items() if name not in rule.tuning}
    if rule.join:
        basis["join"] = [rule.step_nanoseconds, rule.counter, sorted(rule.counters)]
    if histogram:
        basis["histogram"] = histogram
    if min_change:
        settings.setdefault("min_change", min_change)
    name = _NOT_IN_AN_ID.sub("_", labels[NAME_LABEL][:_MAX_NAME_IN_ID])
    shared = shared_settings(dim=len(channels), **settings)
    template = Template(
        shared,
        without_command_lines(labels),
        rule.tuning,
        replica=replica,
        units=units,
        stale_after=rule.stale_seconds,
        is_histogram=bool(histogram),
        step=rule.step_nanoseconds,
    )
    return f"{name}:{fingerprint([labels, basis])}", template


def fingerprint(identity: object) -> str:
    canonical = orjson.dumps(identity, option=orjson.OPT_SORT_KEYS)
    return hashlib.blake2b(canonical, digest_size=8).hexdigest()


def name_signal(
    series: str, shape: Shape, workload: Pairs, shared: Mapping[str, str], rules: Sequence[Rule]
) -> tuple[str, Template] | None:
    """None if it is not watched. Its id goes by its workload alone, and so outlasts any replica.

    It also shows the labels that its replicas have `shared`, for mutes and sinks to select it by.
    """
    name, own = parse_series(series)
    identity = own | dict(workload) | {NAME_LABEL: name}
    labels = dict(sorted({**shared, **identity}.items()))
    if (rule := rule_for_stream(labels, rules)).drop or not is_watched(series, workload):
        return None
    channels = histograms.CHANNELS if shape.is_histogram else (name[:MAX_CHANNEL_NAME],)
    stream, template = name_stream(
        identity,
        rule,
        channels,
        (shape.unit,) * len(channels),
        histogram="merged" * shape.is_histogram,
        min_change=shape.min_change,
    )
    return stream, replace(template, labels=labels)


def merger_id(labels: Mapping[str, str]) -> str:
    """Of the workload with these labels. No stream's id has a slash."""
    return MERGER_PREFIX + fingerprint(labels)
