"""Find the incidents of finished series, as the service would have."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any, Literal, Unpack

import numpy as np
from msgspec.structs import replace

from shiftwatch._errors import InputError
from shiftwatch._incidents.episode import MOST_SUSPECTS, Episode, Resolution
from shiftwatch._incidents.evidence import Evidence, ranked
from shiftwatch._incidents.group import Group, Policy
from shiftwatch._incidents.harm import Past, judged
from shiftwatch._incidents.joining import GROUP_WAIT_SECONDS, MOST_JOINABLE, admits, wait_for_cause
from shiftwatch._incidents.readings import Points, Reader
from shiftwatch._incidents.replay import replay
from shiftwatch._incidents.timings import WINDOW_POINTS
from shiftwatch._incidents.watched import Watched, labels_of, watched_series
from shiftwatch._incidents.words import (
    Extent,
    describe_incident,
    describe_series_change,
)
from shiftwatch._results.incidents import Incidents
from shiftwatch._stream import frames
from shiftwatch._stream.arrays import Floats, Integers
from shiftwatch._stream.detector import Detector, ExcursionDetector
from shiftwatch._stream.events import ChangePoint, rfc3339
from shiftwatch._stream.kernel.state import NO_TIME
from shiftwatch._stream.points import as_times
from shiftwatch._stream.settings import MAX_NAME_LENGTH, Options
from shiftwatch._wording.series import NAME_LABEL
from shiftwatch._workloads import quantiles
from shiftwatch._workloads.deploys import Deploy, Rollout
from shiftwatch._workloads.identity import group_of, signals_of, workload_of
from shiftwatch._workloads.inputs import Pairs
from shiftwatch._workloads.meanings import Harm


@dataclass(frozen=True, slots=True, kw_only=True)
class Incident:
    """Something that went wrong in a group of series, or in several at once.

    Attributes:
        start_time: When it began.
        opened_time: When it would have notified.
        end_time: When its series returned, or counted as settled. None while it is open.
        resolution: Which of those ended it, or ``no_data`` if its origin stopped.
        severity: Its evidence, over what its group needs for an incident.
        summary: The likeliest origin, in one sentence.
        series: The names of up to 100 series, the likeliest origin first.
        changes: The main change or excursion of each, in that order.
        workload: The name of the origin's service or host, if its labels tell that.
        deploy: The deploy of that workload which it followed, if any.
    """

    start_time: datetime
    opened_time: datetime
    end_time: datetime | None
    resolution: Literal["returned", "settled", "no_data"] | None
    severity: float
    summary: str
    series: tuple[str, ...]
    changes: tuple[ChangePoint, ...]
    workload: str | None = None
    deploy: Deploy | None = None

    def __repr__(self) -> str:
        return f"<Incident opened {rfc3339(self.opened_time)}: {self.summary}>"

    def to_dict(self) -> dict[str, Any]:
        """The incident as plain data, ready for JSON, with RFC 3339 times."""
        return {
            "start_time": rfc3339(self.start_time),
            "opened_time": rfc3339(self.opened_time),
            "end_time": rfc3339(self.end_time),
            "resolution": self.resolution,
            "severity": self.severity,
            "summary": self.summary,
            "series": list(self.series),
            "changes": [change.to_dict() for change in self.changes],
            "workload": self.workload,
            "deploy": self.deploy.to_dict() if self.deploy else None,
        }


def find_incidents(
    series: Mapping[str, Any],
    timestamps: object = None,
    *,
    counters: Collection[str] = (),
    min_severity: float = 1.0,
    harm: Mapping[str, str] | None = None,
    **settings: Unpack[Options],
) -> Incidents:
    """The incidents in some series, such as those of a host or a cluster, in the order of opening.

    As in the service, series are grouped by the workloads that their labels name, buckets become
    quantiles, and each workload gets its signals. Each series then has a detector of its own.
    Nothing depends on later points than the ones that a service would have seen by then.

    Args:
        series: A mapping from names to values of shape (n,), or a frame. A name may be written
            as in Prometheus: ``node_cpu_seconds_total{mode="user"}``.
        timestamps: One for each point, as `Detector.update` takes them, or else a frame's own.
        counters: The names of the series that are cumulative.
        min_severity: An incident needs this many times the usual evidence.
        harm: Which way is bad, where a name does not tell or tells wrongly: ``up``, ``down``,
            ``collapse``, ``both`` or ``none``. A key is a metric's name, with ``*`` for any text.
        **settings: For each detector; see `Settings`.

    Example:
        >>> import numpy as np
        >>> import shiftwatch as sw
        >>> latency = np.random.default_rng(1).normal(0.12, 0.005, 700)
        >>> latency[600:] += 0.22
        >>> times = np.datetime64("2026-01-05T05:50") + np.arange(700)
        >>> [each.summary for each in sw.find_incidents({"latency_seconds": latency}, times)]
        ['latency_seconds rose from 120 ms to 342 ms (+184%) at 15:50 UTC']
    """
    is_number = isinstance(min_severity, Real) and not isinstance(min_severity, bool)
    if not (is_number and 0 < min_severity < math.inf):
        raise InputError("min_severity", f"must be a number above 0, not {min_severity!r}")
    for name in {"dim", "channels"} & settings.keys():
        raise InputError(name, "does not apply: each series is one channel, with its own name")
    # The holidays may come from an iterator, which only one detector could read.
    settings["holidays"] = Detector(**settings).settings.holidays
    frame = frames.read(series, timestamps)
    columns, harms = frames.named_columns("series", frame.values), _harms(harm)
    if isinstance(counters, str):
        raise InputError("counters", f"must be a list of names, not {counters!r}")
    if unknown := [name for name in counters if name not in columns]:
        raise InputError("counters", f"there is no series {unknown[0]!r}")
    if not columns:
        return Incidents()
    times = _times(frame.times, columns)
    are_counters = set(columns if settings.get("counter") else counters)
    watched, pasts = watched_series(columns, times, are_counters)
    by_group = harmful_evidence(watched, pasts, harms, settings)
    read = reader_of([each for own in by_group.values() for each in own], watched)
    end, policy = float(times.max(initial=0) / 1e9), Policy(min_severity)
    episodes = [
        (episode, dict(group))
        for group, changes in by_group.items()
        for episode in replay(Group(repr(group)), changes, read, end, policy)
    ]
    deploys = [(dict(group), each) for group, past in pasts.items() for each in past.rollouts]
    return Incidents._of(map(_as_incident, _joined(episodes, deploys)), watched)


def harmful_evidence(
    watched: Mapping[str, Watched],
    pasts: Mapping[Pairs, Past],
    harms: Mapping[str, Harm],
    settings: Options,
) -> dict[Pairs, list[Evidence]]:
    """By the labels of its group."""
    by_group: dict[Pairs, list[Evidence]] = defaultdict(list)
    for name, own in watched.items():
        group, metric = tuple(group_of(own.labels).items()), own.labels[NAME_LABEL]
        past = pasts.get(tuple(signals_of(own.labels).items()), Past())
        harm = next((harms[e] for e in harms if e == name or fnmatchcase(metric, e)), None)
        changes = (judged(e, own.labels, past, harm) for e in _evidence(name, own, settings))
        by_group[group] += (each for each in changes if isinstance(each, Evidence))
    return by_group


def reader_of(changes: list[Evidence], watched: Mapping[str, Watched]) -> Reader:
    keys = {(each.series, each.channel) for each in changes}
    readings = {(name, channel): _points(watched[name], channel) for name, channel in keys}
    return lambda change: readings[change.series, change.channel]


@dataclass(slots=True)
class _Joined:
    """The episodes of one incident, as a `Joinable` at the time `now`."""

    start: float
    opened: float
    window: float
    deploys: list[tuple[dict[str, str], Rollout]]
    now: float = 0.0
    episodes: list[Episode] = field(default_factory=list)
    groups: list[dict[str, str]] = field(default_factory=list)
    group_count: int = 0
    metrics: list[str] = field(default_factory=list)
    suspects: list[Evidence] = field(default_factory=list)
    first_fault: Evidence | None = None

    @property
    def is_open(self) -> bool:
        return any(each.end is None or each.checked_at > self.now for each in self.episodes)

    @property
    def is_announced(self) -> bool:
        return self.now > self.opened + max(GROUP_WAIT_SECONDS, wait_for_cause(self, self.deploys))

    def join(self, episode: Episode, group: dict[str, str]) -> None:
        if not (self.first_fault and self.is_announced):
            self.first_fault = ranked(filter(None, [self.first_fault, episode.first_fault]))[0]
        self.episodes.append(episode)
        self.groups.append(group)
        self.group_count, self.start = self.group_count + 1, min(self.start, episode.start)
        self.metrics = list(dict.fromkeys([*self.metrics, *_metrics(episode)]))
        self.suspects = ranked([*self.suspects, *episode.suspects])[:MOST_SUSPECTS]


def _joined(
    episodes: list[tuple[Episode, dict[str, str]]], deploys: list[tuple[dict[str, str], Rollout]]
) -> list[_Joined]:
    incidents: list[_Joined] = []
    for episode, group in sorted(episodes, key=lambda pair: pair[0].opened):
        for incident in reversed(incidents[-MOST_JOINABLE:]):
            incident.now = episode.opened
            if admits(incident, episode, group, _metrics(episode), GROUP_WAIT_SECONDS):
                break
        else:
            incident = _Joined(
                episode.start, episode.opened, WINDOW_POINTS * episode.interval, deploys
            )
            incidents.append(incident)
        incident.join(episode, group)
    return incidents


def _metrics(episode: Episode) -> list[str]:
    return [labels_of(each.series)[NAME_LABEL] for each in episode.main_suspects]


def _harms(harm: Mapping[str, str] | None) -> dict[str, Harm]:
    try:
        return {str(pattern): Harm(value) for pattern, value in dict(harm or {}).items()}
    except (TypeError, ValueError):
        choices = ", ".join(repr(each.value) for each in Harm)
        raise InputError("harm", f"must map names to one of {choices}, not {harm!r}") from None


def _times(timestamps: object, columns: Mapping[str, Floats]) -> Integers:
    (first, count), *others = ((name, len(values)) for name, values in columns.items())
    for name, length in others:
        if length != count:
            raise InputError("series", f"{name!r} has {length} values, and {first!r} has {count}")
    if timestamps is None:
        raise InputError("timestamps", "are needed, unless the frame holds times")
    times = as_times(timestamps, count)
    if len(missing := np.flatnonzero(times == NO_TIME)):
        raise InputError("timestamps", f"point {missing[0]} has none")
    if len(earlier := np.flatnonzero(times[1:] < times[:-1])):
        raise InputError("timestamps", f"must be in order, and point {earlier[0] + 1} goes back")
    return times


def _evidence(name: str, series: Watched, settings: Options) -> list[Evidence]:
    unit, min_change, is_histogram = series.shape
    channels = list(quantiles.CHANNELS) if is_histogram else [name[:MAX_NAME_LENGTH] or "value"]
    own: Options = {"channels": channels, "counter": series.is_counter}
    defaults: Options = {"min_change": min_change}
    detector = ExcursionDetector(len(channels), **(defaults | settings | own))
    metric, found = series.labels[NAME_LABEL], []
    for change in detector.update(series.values, series.times.view("datetime64[ns]")):
        is_of_level = not is_histogram or quantiles.is_of_distribution(change)
        if change.magnitude and is_of_level and not change.routine:
            text, code = describe_series_change(
                change, metric, series.labels, unit, is_histogram=is_histogram
            )
            fields = {"series": name, "is_counter": series.is_counter, "unit": code, "text": text}
            fields["channel"] = channels.index(change.channels[0].name)
            if evidence := Evidence.from_event(change.to_dict(), change._outlook, **fields):
                found.append(replace(evidence, event=change))
    return found


def _points(series: Watched, channel: int) -> Points:
    known = np.isfinite(series.values[:, channel])
    return Points(series.times[known] / 1e9, series.values[known, channel])


def _as_incident(joined: _Joined) -> Incident:
    episodes, origin = joined.episodes, joined.suspects[0]
    labels, *others = (labels_of(each.series) for each in joined.suspects)
    shared = {key: own for key, own in labels.items() if all(e.get(key) == own for e in others)}
    count = sum(len(each.suspects) + each.omitted_count for each in episodes)
    extent = Extent(count, joined.group_count, joined.groups[0], shared)
    ends = [each.end for each in episodes if each.end is not None]
    end = datetime.fromtimestamp(max(ends), UTC) if len(ends) == len(episodes) else None
    # It has returned only if all its groups have.
    reasons = (e.resolution for e in episodes if e.resolution not in (None, Resolution.RETURNED))
    resolution: Any = end and (next(reasons, None) or Resolution.RETURNED).value
    workload = workload_of(labels)
    summary = describe_incident(
        origin, joined.first_fault, lambda each: labels_of(each.series), joined.opened, extent
    )
    return Incident(
        start_time=datetime.fromtimestamp(joined.start, UTC),
        opened_time=datetime.fromtimestamp(joined.opened, UTC),
        end_time=end,
        resolution=resolution,
        severity=math.hypot(*(each.severity for each in episodes)),
        summary=summary,
        series=tuple(each.series for each in joined.suspects),
        changes=tuple(each.event for each in joined.suspects),
        workload=workload.name if workload else None,
        deploy=origin.rollout.deploy if origin.rollout else None,
    )
