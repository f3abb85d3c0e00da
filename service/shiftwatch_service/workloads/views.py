"""Workloads and deploys as replies show them."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from shiftwatch._interface import histograms
from shiftwatch._interface.compiled import Floats
from shiftwatch._interface.wording import series_text, unix_seconds
from shiftwatch._interface.workloads import (
    Interval,
    Rollout,
    Tally,
    by_replica,
    group_of,
    odd_replicas,
    total_of,
)
from shiftwatch_service.incidents.archive import Archive
from shiftwatch_service.incidents.record import Record
from shiftwatch_service.incidents.timeline import time_text
from shiftwatch_service.ingest.naming import merger_id
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.deploys import Announcement, DeployStore, covering
from shiftwatch_service.store.records import decode_points
from shiftwatch_service.store.workloads import Member, Roster, WorkloadStore
from shiftwatch_service.workloads.directory import Listed

# A replica's figures are those of so many of its workload's last intervals.
_PRESENT_INTERVALS = 20
_MOST_DEPLOYS, _DEPLOYS_SECONDS = 20, 30 * 86_400
_STOPPED_SECONDS = 300  # or as long as those last
_LINE_POINTS, _MOST_ENDED = 60, 10
_P90 = histograms.CHANNELS.index("p90")


class Views:
    def __init__(
        self, store: WorkloadStore, deploys: DeployStore, streams: Streams, archive: Archive
    ) -> None:
        self._store, self._deploys, self._streams, self._archive = store, deploys, streams, archive

    async def open_incidents(self) -> list[Record]:
        return [record async for record in self._archive.open_records()]

    async def describe(
        self, listed: Sequence[Listed], incidents: Sequence[Record], *, points: float = 0
    ) -> list[dict[str, Any]]:
        """Each with its signals' `points` of so many last seconds, if any are wanted."""
        rosters = await self._store.rosters([each.merger for each in listed])
        intervals = await self._store.last(list(rosters), _PRESENT_INTERVALS)
        announced = await self._deploys.between(time.time() - _DEPLOYS_SECONDS, None)
        signals, views = await self._signals(listed, points), []
        for each in listed:
            roster, labels = rosters.get(each.merger, Roster()), dict(each.workload.labels)
            own = covering(announced, each.examples.values())[-_MOST_DEPLOYS:]
            deploys = list(map(view_of_announced, own))
            deploys += [view_of_noticed(each, rollout) for rollout in roster.rollouts]
            views.append(
                {
                    "id": each.id,
                    "name": each.workload.name,
                    "kind": "host" if each.workload.is_host else "service",
                    "labels": labels,
                    "stream_count": each.stream_count,
                    "signals": signals[each.id],
                    "replicas": _replicas(roster, intervals.get(each.merger, ())),
                    "deploys": newest_first(deploys)[:_MOST_DEPLOYS],
                    "incidents": [_brief(e, labels) for e in incidents if is_part_of(e, labels)],
                }
            )
        return views

    async def deploys_of(self, streams: Mapping[str, Mapping[str, str]]) -> dict[str, list[Any]]:
        """By id, the time and the version of each deploy of the streams with these labels."""
        mergers = {stream: merger_id(group_of(labels)) for stream, labels in streams.items()}
        rosters = await self._store.rosters(list(set(mergers.values())))
        announced, found = await self._deploys.between(time.time() - _DEPLOYS_SECONDS, None), {}
        for stream, labels in streams.items():
            own = covering(announced, [{"stream": stream, "labels": labels}])
            rollouts = [each.rollout for each in own]
            rollouts += rosters.get(mergers[stream], Roster()).rollouts
            found[stream] = [{"time": e.start, "version": e.deploy.version} for e in rollouts]
        return found

    async def replica_lines(self, listed: Listed, seconds: float) -> dict[str, Any]:
        """Each replica's traffic, share of errors and latency, pooled to a few dozen points."""
        found = await self._store.intervals({listed.merger: time.time() - seconds})
        intervals = found[listed.merger][:]
        intervals = [each for each in intervals if each.time >= intervals[-1].time - seconds]
        size = max(math.ceil(len(intervals) / _LINE_POINTS), 1)
        parts = [
            intervals[at : at + size] for at in range(len(intervals) % size, len(intervals), size)
        ]
        pooled = [{name: _figures(own) for name, own in by_replica(e).items()} for e in parts]
        rosters = await self._store.rosters([listed.merger])
        return {
            "ended": _ended(rosters.get(listed.merger, Roster()), intervals),
            "times": [each[-1].time for each in parts],
            "replicas": {
                name: {
                    figure: [each.get(name, {}).get(figure) for each in pooled]
                    for figure in ("traffic", "errors", "p50", "mean_latency")
                }
                for name in sorted({name for each in pooled for name in each})
            },
        }

    async def _signals(self, listed: Sequence[Listed], seconds: float) -> dict[str, dict[str, Any]]:
        """By workload. Where a rule has changed, a signal is the stream that was written last."""
        ids = [stream for each in listed for own in each.signals.values() for stream in own]
        heads = await self._streams.heads(ids) if ids else {}
        chosen = {
            (each.id, name): max(live, key=lambda stream: heads[stream].last_time)
            for each in listed
            for name, own in sorted(each.signals.items())
            if (live := [stream for stream in own if stream in heads])
        }
        span = round(seconds * 1e9)
        rows = await self._streams.since({e: heads[e].last_time - span for e in chosen.values()})
        found: dict[str, dict[str, Any]] = {each.id: {} for each in listed}
        for (workload, name), stream in chosen.items():
            if stream not in rows:
                continue
            dim = rows[stream].head.dim
            stamps, table = decode_points(rows[stream].rows, dim)
            known = np.isfinite(values := table[:, _P90 if dim > 1 else 0])
            times, values = stamps.view(np.int64)[known] / 1e9, values[known]
            view: dict[str, Any] = {"stream": stream, "value": None, "time": None}
            if len(times):
                view |= {"value": values.item(-1), "time": time_text(times.item(-1))}
            if seconds and len(times):
                is_shown = times >= times[-1] - seconds
                view["points"] = _thinned(times[is_shown], values[is_shown])
            found[workload][name] = view
        return found


def is_part_of(record: Record, workload: dict[str, str]) -> bool:
    suspects = (group_of(each.event["labels"]) for each in record.suspects)
    return workload in record.groups or workload in suspects


def view_of_announced(deploy: Announcement) -> dict[str, Any]:
    own = {"id": deploy.id, "source": "announced", "selector": deploy.selector}
    return own | deploy.rollout.deploy.to_dict()


def view_of_noticed(listed: Listed, rollout: Rollout) -> dict[str, Any]:
    selector = series_text("", dict(listed.workload.labels))
    deploy = Announcement(selector, rollout.deploy.version, rollout.start)
    return view_of_announced(deploy) | {"source": "noticed"}


def newest_first(deploys: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    return sorted(deploys, key=lambda each: unix_seconds(each["time"]), reverse=True)


def _brief(record: Record, workload: dict[str, str]) -> dict[str, Any]:
    view, origin = record.view(0), group_of(record.suspects[0].event["labels"])
    names: tuple[str, ...] = (
        "id",
        "status",
        "summary",
        "workload",
        "severity",
        "muted",
        "start_time",
    )
    names += ("opened_time", "acknowledged", "dismissed_by")
    return {name: view[name] for name in names} | {"is_origin": origin == workload}


def _replicas(roster: Roster, intervals: Sequence[Interval]) -> list[dict[str, Any]]:
    """Those of its last interval, unless it has stopped."""
    if intervals and time.time() - intervals[-1].time > max(
        intervals[-1].time - intervals[0].time, _STOPPED_SECONDS
    ):
        return []
    recent = {name: own for name, own in by_replica(intervals).items() if name}
    odd = odd_replicas({name: total_of(own) for name, own in recent.items()})
    return [
        {
            "name": name,
            "version": _version(member),
            "up": recent[name][-1].is_up is True,
            "odd": name in odd,
            **_figures(recent[name]),
        }
        for name, member in sorted(roster.replicas.items())
        if name in recent and name in intervals[-1].replicas
    ]


def _ended(roster: Roster, intervals: Sequence[Interval]) -> list[dict[str, Any]]:
    """The replicas that were last to end, each with its figures of that time."""
    if not intervals:
        return []
    last_seen = {name: each.time for each in intervals for name in each.replicas if name}
    names = [name for name in roster.replicas if last_seen.get(name, math.inf) < intervals[-1].time]
    tallies = by_replica(intervals)
    return [
        {
            "name": name,
            "version": _version(roster.replicas[name]),
            "ended": time_text(last_seen[name]),
            **_figures(tallies[name][-_PRESENT_INTERVALS:]),
        }
        for name in sorted(names, key=last_seen.__getitem__, reverse=True)[:_MOST_ENDED]
    ]


def _version(member: Member) -> str | None:
    return member.release.version or member.release.template or None


def _thinned(times: Floats, values: Floats) -> dict[str, Floats]:
    """Means of equal stretches of time, which do not shift from one request to the next."""
    width = max(2 ** math.ceil(math.log2(max(np.ptp(times), 1) / (2 * _LINE_POINTS))), 1)
    _, stretch, counts = np.unique(times // width, return_inverse=True, return_counts=True)
    return {
        "times": np.bincount(stretch, times) / counts,
        "values": np.bincount(stretch, values) / counts,
    }


def _figures(tallies: Sequence[Tally]) -> dict[str, float | None]:
    total, rates = total_of(tallies), [each.rate for each in tallies if each.rate is not None]
    is_known = total.errors is not None and total.requests
    return {
        "traffic": sum(rates) / len(rates) if rates else None,
        "errors": (total.errors or 0) / total.requests if is_known else None,
        "mean_latency": total.latency_sum / total.latency_count if total.latency_count else None,
        **{
            name: histograms.quantile(total.latency, share) if total.latency else None
            for name, share, _ in histograms.QUANTILES
        },
    }
