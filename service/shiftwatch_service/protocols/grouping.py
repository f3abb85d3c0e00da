"""From a request's routed samples to a batch for each stream, and the samples of joins."""

from collections import Counter
from collections.abc import Hashable, Sequence
from operator import itemgetter
from typing import Any, TypeAlias

from shiftwatch_service.ingest.batches import Batch
from shiftwatch_service.protocols.joins import MemberSamples
from shiftwatch_service.protocols.routing import Member, Route, Stream
from shiftwatch_service.protocols.samples import Refusal, Sample, Since
from shiftwatch_service.store.records import SINGLE_ROW

# The years 1685 to 2255: what nanoseconds in 64 bits can hold, less room to round down to a step.
_EARLIEST, _LATEST = -9 * 10**18, 9 * 10**18
_OUT_OF_RANGE = Refusal("invalid", "a timestamp is out of range; check its unit")

# The batches, the samples of joins, and the numbers of samples that are in neither.
Groups: TypeAlias = tuple[list[Batch], list[MemberSamples], Counter[Refusal]]


def group_samples(routes: Sequence[Route], samples: Sequence[Sample[Any]]) -> Groups:
    """Each group is sorted by time."""
    if scrape := _as_scrape(routes, samples):
        return scrape, [], Counter()
    groups: dict[Hashable, tuple[Any, list[tuple[int, Any]]]] = {}
    refusals = []
    for route, (_, time, value) in zip(routes, samples, strict=True):
        if isinstance(route, Refusal):
            refusals.append(route)
        elif not _EARLIEST < time < _LATEST:
            refusals.append(_OUT_OF_RANGE)
        else:
            key = _member_key(route) if isinstance(route, Member) else _stream_key(route)
            if key in groups:
                groups[key][1].append((time, value))
            else:
                groups[key] = route, [(time, value)]
    if len(samples) > len(groups) + len(refusals):
        for _, points in groups.values():
            points.sort(key=itemgetter(0))
    batches = [_batch(*group) for group in groups.values() if type(group[0]) is Stream]
    members = [group for group in groups.values() if type(group[0]) is Member]
    return batches, members, Counter(refusals)


def _member_key(member: Member) -> Hashable:
    return member.id, member.replica, member.bound


def _stream_key(stream: Stream) -> Hashable:
    return stream.id, stream.template.replica


def _as_scrape(routes: Sequence[Any], samples: Sequence[Sample[Any]]) -> list[Batch] | None:
    """The batches, if each sample is a number for a stream of its own, as is usual."""
    if set(map(type, routes)) != {Stream}:
        return None
    ids = [route.id for route in routes]
    _, times, values = zip(*samples, strict=True)
    is_plain = set(map(type, values)) == {float} and min(times) > _EARLIEST and max(times) < _LATEST
    if not is_plain or len(set(ids)) < len(ids):
        return None
    rows = map(SINGLE_ROW.pack, times, values)
    return list(map(Batch, ids, rows, [route.template for route in routes]))


def _batch(stream: Stream, points: list[tuple[int, Any]]) -> Batch:
    if len(points) == 1 and type(points[0][1]) is float:
        return Batch(stream.id, SINGLE_ROW.pack(*points[0]), stream.template)
    starts = None
    if Since in map(type, map(itemgetter(1), points)):
        starts = [value.start if type(value) is Since else 0 for _, value in points]
        points = [(time, value.value if type(value) is Since else value) for time, value in points]
    rows = b"".join([SINGLE_ROW.pack(*point) for point in points])
    return Batch(stream.id, rows, stream.template, starts=starts if stream.uses_starts else None)
