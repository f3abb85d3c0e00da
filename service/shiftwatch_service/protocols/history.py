"""Turning whole series from a query API into the batches that remote write would have given."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np

from shiftwatch._interface import histograms
from shiftwatch._interface.workloads import Column, Form, Input, Pairs, merge_columns
from shiftwatch_service.config.rules import Rule
from shiftwatch_service.ingest.batches import Batch, Kind
from shiftwatch_service.ingest.naming import name_signal
from shiftwatch_service.ingest.past import PastSeries, PastSignals
from shiftwatch_service.ingest.signals.workload import shared_labels
from shiftwatch_service.joins.join import Join
from shiftwatch_service.protocols.feeds import Feed, feeds_of
from shiftwatch_service.protocols.grouping import LARGEST_MERGED, as_fed_value, as_member_value
from shiftwatch_service.protocols.remote_write import series_of
from shiftwatch_service.protocols.routing import Member, Route, Stream, route_series, stream_id_of
from shiftwatch_service.protocols.samples import Series, Totals
from shiftwatch_service.store.workloads import encode_interval

# Fewer than the rows that a join lets wait, so that none goes on without its later members.
_TIMES_AT_ONCE = 2_000

_Routed = tuple[Any, Sequence[int], Sequence[Any]]  # a route, times and values


class HistoryRouter:
    def __init__(self, rules: Sequence[Rule], replica_label: str | None) -> None:
        self._rules, self._replica_label = rules, replica_label

    def stream_of(self, labels: Mapping[str, str]) -> str | None:
        """Series that agree on this must be given to `batches` together. None is not watched."""
        return stream_id_of(self._route(labels))

    def mergers_of(self, labels: Mapping[str, str]) -> list[str]:
        """Series that agree on one of these must be given to `signals` together."""
        series = series_of(dict(labels))
        # Its labels do not tell a native histogram from a gauge.
        forms = [series, replace(series, kind=Kind.HISTOGRAM)]
        return list({feed.merger: None for form in forms for feed in self._feeds(form)})

    def signals(self, merger: str, series: Iterable[PastSeries]) -> PastSignals:
        """Of the sender that has the most samples, if there are several."""
        fed = (
            (feed, times, values)
            for past in series
            for form, times, values in self._forms(past)
            for feed in self._feeds(form)
            if feed.merger == merger
        )
        by_sender: dict[str, list[Column]] = defaultdict(list)
        intervals: list[bytes] = []
        with TemporaryFile() as file:
            labels, columns = _read_columns(fed, file)
            for column in columns:
                by_sender[column.input.sender].append(column)
            if not by_sender:
                return PastSignals([], [], [], [])
            fullest = max(by_sender.values(), key=lambda own: sum(len(e.times) for e in own))
            merged = merge_columns(fullest, lambda each: intervals.append(encode_interval(each)))
        batches, shared = [], shared_labels(merged.merger)
        for name, (shape, times, values) in merged.signals.items():
            if named := name_signal(name, shape, labels, shared, self._rules):
                stream, template = named
                batches.append(
                    Batch.from_arrays(stream, values, times.view("M8[ns]"), None, template)
                )
        return PastSignals(batches, intervals, merged.merger.releases.rollouts, merged.replicas)

    def stream_labels(self, labels: Mapping[str, str]) -> Mapping[str, str]:
        """Those of the stream that a series feeds, if it is watched."""
        route = self._route(labels)
        stream = route.stream if isinstance(route, Member) else route
        return stream.template.labels if isinstance(stream, Stream) else {}

    def batches(self, series: Sequence[PastSeries]) -> list[Batch]:
        by_stream: dict[str, list[_Routed]] = defaultdict(list)
        for each in self._of_fullest_replica(series):
            for routed in self._routed(each):
                if (stream := stream_id_of(routed[0])) and len(routed[1]):
                    by_stream[stream].append(routed)
        batches = (
            _plain(group) if isinstance(group[0][0], Stream) else _assembled(group)
            for group in by_stream.values()
        )
        return [batch for batch in batches if batch.rows]

    def _route(self, labels: Mapping[str, str]) -> Route:
        return route_series(series_of(dict(labels)), self._rules, self._replica_label)

    def _feeds(self, series: Series) -> list[Feed]:
        route = route_series(series, self._rules, self._replica_label)
        return feeds_of(series, route, self._rules, self._replica_label)

    def _of_fullest_replica(self, series: Sequence[PastSeries]) -> list[PastSeries]:
        by_replica = defaultdict(list)
        for each in series:
            by_replica[each.labels.get(self._replica_label or "")].append(each)
        return max(by_replica.values(), key=lambda own: sum(map(len, own)), default=[])

    def _routed(self, past: PastSeries) -> Iterator[_Routed]:
        for form, times, values in self._forms(past):
            yield route_series(form, self._rules, self._replica_label), times, values

    def _forms(self, past: PastSeries) -> list[_Routed]:
        series, times = series_of(dict(past.labels)), [each.time for each in past.histograms]
        forms: list[_Routed] = [(series, past.times.tolist(), past.values.tolist())]
        if past.histograms:
            totals = [Totals(each.total, each.observations) for each in past.histograms]
            counts = [histograms.usable(each.buckets) for each in past.histograms]
            forms += [(replace(series, kind=Kind.MEAN), times, totals)]
            forms += [(replace(series, kind=Kind.HISTOGRAM), times, counts)]
        return forms


def _read_columns(fed: Iterable[_Routed], file: IO[bytes]) -> tuple[Pairs, list[Column]]:
    """With the workload's labels. Plain numbers are kept in a file, to spare the memory."""
    labels: Pairs = ()
    columns: list[Column] = []
    spilled: list[tuple[Input, int]] = []
    for feed, times, values in fed:
        labels, own, seconds = feed.labels, feed.input, np.array(times, np.int64) / 1e9
        if own.measure.form in (Form.TOTALS, Form.BUCKETS):
            usable = [as_fed_value(value, 0, own) for value in values]
            known = [at for at, value in enumerate(usable) if value is not None]
            columns.append(Column(own, seconds[known], [usable[at] for at in known]))
        else:
            table = np.array([seconds, values], np.float64)
            table = table[:, np.abs(table[1]) < LARGEST_MERGED]
            file.write(table.tobytes())
            spilled.append((own, table.shape[1]))
    file.flush()
    rest = np.asarray(np.memmap(file, np.float64, "r")) if file.tell() else np.empty(0)
    for own, count in spilled:
        columns.append(Column(own, rest[:count], rest[count : 2 * count]))
        rest = rest[2 * count :]
    return labels, [each for each in columns if len(each.times)]


def _plain(group: Sequence[_Routed]) -> Batch:
    """A rule that leaves out a label can give one stream several series, one after another."""
    times, values = (np.concatenate([each[part] for each in group]) for part in (1, 2))
    times, first = np.unique(times, return_index=True)
    stream = group[0][0]
    return Batch.from_arrays(
        stream.id, values[first, np.newaxis], times.view("M8[ns]"), template=stream.template
    )


def _assembled(group: Sequence[_Routed]) -> Batch:
    """Give a join or a histogram the samples as its owner would have, a stretch at a time."""
    stream = group[0][0].stream
    join, now = Join(stream.template), time.time()
    columns = [np.array(times) for _, times, _ in group]
    edges = [*np.unique(np.concatenate(columns))[::_TIMES_AT_ONCE], math.inf]
    cuts = [column.searchsorted(edges) for column in columns]
    for number in range(len(edges) - 1):
        samples = [
            (route.source, moment, as_member_value(value), 0)
            for (route, times, values), own in zip(group, cuts, strict=True)
            for part in [slice(own[number], own[number + 1])]
            for moment, value in zip(times[part], values[part], strict=True)
        ]
        join.add(samples, now, failover=0)
    join.release_due(now)
    return join.take_batch(stream.id)
