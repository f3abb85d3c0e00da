"""Compare the replicas, or else the streams, that two selectors choose."""

import asyncio
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

import shiftwatch as sw
from shiftwatch._interface.canaries import Side, Tolerances, judge, side_of
from shiftwatch._interface.compiled import Floats
from shiftwatch._interface.wording import SIGNAL_PREFIX, series_text
from shiftwatch._interface.workloads import Interval
from shiftwatch_service.config.labels import NAME_LABEL, labels_to_match
from shiftwatch_service.config.selectors import Selector
from shiftwatch_service.errors import invalid
from shiftwatch_service.incidents.evidence import definitions_of
from shiftwatch_service.ingest.streams import Streams
from shiftwatch_service.store.catalog import Catalog
from shiftwatch_service.store.records import decode_points
from shiftwatch_service.store.workloads import Member, Roster, WorkloadStore

_MOST_STREAMS = 1_000  # on each side


class Question(NamedTuple):
    """The times are Unix seconds."""

    baseline: Selector
    canary: Selector
    since: float
    until: float
    tolerances: Tolerances

    def side_of(self, labels: Mapping[str, str]) -> int | None:
        """What both selectors choose is the canary's, so the baseline may be all the rest."""
        return 1 if self.canary.decide(labels) else 0 if self.baseline.decide(labels) else None


class Canaries:
    def __init__(self, store: WorkloadStore, catalog: Catalog, streams: Streams) -> None:
        self._store, self._catalog, self._streams = store, catalog, streams

    async def compare(self, question: Question) -> sw.Comparison:
        """Raises UndecidedError at a pattern's limit."""
        sides = await self._replicas(question)
        tallies = (
            e for own in sides for interval in own.intervals for e in interval.replicas.values()
        )
        if not any(each.rate is not None for each in tallies):
            sides = await self._streams_of(question)
        for name, side in zip(("baseline", "canary"), sides, strict=True):
            if not (side.intervals or side.series):
                summary = f"nothing that the {name}'s selector chooses has reported in the window"
                return sw.Comparison(verdict="inconclusive", signals=(), summary=summary)
        return await asyncio.to_thread(judge, sides[0], sides[1], question.tolerances)

    async def _replicas(self, question: Question) -> list[Side]:
        rosters = await self._store.rosters(await self._store.in_use(question.since))
        chosen = {
            merger: own
            for merger, roster in rosters.items()
            if (own := _sides_in(roster, question))
        }
        stored = await self._store.intervals(dict.fromkeys(chosen, question.since))
        sides: list[list[list[Interval]]] = [[], []]
        for merger, own in chosen.items():
            intervals = [e for e in stored[merger] if question.since < e.time <= question.until]
            for side in set(own.values()):
                sides[side].append([_only(each, own, side) for each in intervals])
        return [Side(_side_by_side(each)) for each in sides]

    async def _streams_of(self, question: Question) -> list[Side]:
        names: dict[str, tuple[int, str]] = {}

        def accepts(stream: str, labels: dict[str, str]) -> bool:
            own = labels_to_match({"stream": stream, "labels": labels})
            if own[NAME_LABEL].startswith(SIGNAL_PREFIX) or (side := question.side_of(own)) is None:
                return False
            name = labels.pop(NAME_LABEL, stream.split(".", 1)[-1])
            names[stream] = side, series_text(name, labels)
            return True

        after: str | None = ""
        while after is not None:
            _, after = await self._catalog.search((), (), after, 2 * _MOST_STREAMS, accepts)
            if len(names) > 2 * _MOST_STREAMS:
                raise invalid(
                    "baseline", f"with the canary, it chooses over {2 * _MOST_STREAMS:,} streams"
                )
        columns: list[dict[str, Floats]] = [{}, {}]
        found = await self._streams.since(dict.fromkeys(names, round(question.since * 1e9)))
        for stream, (head, rows) in found.items():
            stamps, values = decode_points(rows, head.dim)
            seconds, (side, name) = stamps.view(np.int64) / 1e9, names[stream]
            shown = (question.since < seconds) & (seconds <= question.until)
            if head.dim == 1 and shown.any():
                columns[side][name] = values[shown, 0]
        selectors = question.baseline, question.canary
        told_apart = {label for each in selectors for label in each.tested_labels()}
        definitions = await definitions_of([*found], self._catalog)
        counters = {names[each][1] for each, own in definitions.items() if own.settings["counter"]}
        return [side_of(own, counters, told_apart) for own in columns]


def _sides_in(roster: Roster, question: Question) -> dict[str, int]:
    """By replica. A selector's name is that of the workload."""

    def labels_of(member: Member) -> dict[str, str]:
        template, version = member.release
        known = {"pod_template_hash": template, "rollouts_pod_template_hash": template}
        name = roster.labels[0][1] if roster.labels else ""
        return known | {
            NAME_LABEL: name,
            "version": version,
            **dict(roster.labels),
            **member.labels,
        }

    sides = {name: question.side_of(labels_of(each)) for name, each in roster.replicas.items()}
    return {name: side for name, side in sides.items() if side is not None}


def _only(interval: Interval, sides: Mapping[str, int], side: int) -> Interval:
    """A replica that is warming up is left out, unless it is down."""
    replicas = {
        name: each
        for name, each in interval.replicas.items()
        if sides.get(name) == side and not (each.is_new and each.is_up)
    }
    return Interval(interval.time, replicas)


def _side_by_side(workloads: list[list[Interval]]) -> list[Interval]:
    """One interval for each of the longest's, counted back from the last. None if all are empty."""
    merged = [Interval(0, {}) for _ in range(max(map(len, workloads), default=0))]
    for number, own in enumerate(workloads):
        for target, interval in zip(reversed(merged), reversed(own), strict=False):
            target.replicas |= {f"{number} {name}": e for name, e in interval.replicas.items()}
    return merged if any(each.replicas for each in merged) else []
