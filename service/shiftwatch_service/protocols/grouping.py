"""From a request's routed samples to a batch for each stream."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from shiftwatch._interface.workloads import Input
from shiftwatch_service.ingest.batches import Batch, Members, MemberSample
from shiftwatch_service.ingest.dispatch.requests import Feeding, Write
from shiftwatch_service.protocols.router import Destination
from shiftwatch_service.protocols.samples import Refusal, Samples, Since, Totals

_OUT_OF_RANGE = Refusal("invalid", "a timestamp is out of range; check its unit")
LARGEST_MERGED = 1e100  # so that no sum overflows


class Groups(NamedTuple):
    """The batches; for each, the position of one of its samples; and the samples left out.

    `feeds` has the samples for each workload, by its merger's id.
    """

    request: Write
    examples: list[int]
    refused: Counter[Refusal]
    feeds: dict[str, Feeding]


def group_samples(destinations: Sequence[Destination], samples: Samples) -> Groups:
    """Each group is sorted by time."""
    in_order, out_of_range = samples.positions_by_time()
    own = [at for at in in_order if destinations[at].other is None]
    examples, rows, others = _group_own(own, destinations, samples)
    refused: Counter[Refusal] = Counter()
    for at in out_of_range:
        refused[
            other if isinstance(other := destinations[at].other, Refusal) else _OUT_OF_RANGE
        ] += 1
    if len(own) < len(in_order):
        joined: dict[str, list[MemberSample]] = {}
        times, values, details = samples.table[:, 0].tolist(), samples.numbers(), samples.details
        for at in [at for at in in_order if destinations[at].other is not None]:
            stream, _, digest, _, other, _ = destinations[at]
            if not isinstance(other, tuple):
                refused[cast(Refusal, other)] += 1
                continue
            if stream not in joined:
                members = Members(joined.setdefault(stream, []), time.time() + other[1])
                others[len(rows)] = Batch(stream, b"", digest=digest, members=members)
                examples.append(at)
                rows.append(b"")
            value, start = values[at], 0
            if at in details:
                value, start = as_member_value(details[at]), _start_of(details[at])
            joined[stream].append((other[0], times[at], value, start))
    chosen = list(map(destinations.__getitem__, examples))
    streams, partitions, digests, *_ = zip(*chosen, strict=True) if chosen else ((), (), ())
    feeds = _group_feeds([at for at in in_order if destinations[at].feeds], destinations, samples)
    return Groups(Write(partitions, streams, rows, digests, others), examples, refused, feeds)


def _group_feeds(
    positions: list[int], destinations: Sequence[Destination], samples: Samples
) -> dict[str, Feeding]:
    found: dict[str, Feeding] = {}
    if not positions:
        return found
    table, details = samples.table[positions], samples.details
    times, numbers = (table[:, 0] / 1e9).tolist(), table[:, 1].view(np.float64).tolist()
    for at, seconds, number in zip(positions, times, numbers, strict=True):
        for merger, labels, own in destinations[at].feeds:
            value = as_fed_value(details[at], seconds, own) if at in details else number
            if value is None or (
                type(value) is float and not -LARGEST_MERGED < value < LARGEST_MERGED
            ):
                continue
            if merger not in found:
                found[merger] = Feeding(labels, [])
            found[merger].samples.append((own, seconds, value))
    return found


def as_fed_value(value: Any, seconds: float, own: Input) -> Any:
    """None if it is not finite. A delta's rate becomes its count again."""
    start, value = _start_of(value) / 1e9, as_member_value(value)
    if type(value) is float and own.measure.is_delta and 0 < start < seconds:
        return value * (seconds - start)
    return None if type(value) is tuple and None in value else value


def _group_own(
    positions: list[int], destinations: Sequence[Destination], samples: Samples
) -> tuple[list[int], list[bytes], dict[int, Batch]]:
    """Of the series that have streams of their own: `examples`, and a request's rows and others."""
    rows, details = samples.rows(), samples.details
    if not details and len({destinations[at].stream for at in positions}) == len(positions):
        return positions.copy(), list(map(rows.__getitem__, positions)), {}
    groups: dict[tuple[str, int, int, bool], list[int]] = defaultdict(list)
    for at in positions:
        groups[destinations[at][:4]].append(at)
    joined, others = [b"".join(map(rows.__getitem__, each)) for each in groups.values()], {}
    for number, ((stream, _, digest, uses_starts), group) in enumerate(
        groups.items() if details else ()
    ):
        starts = [_start_of(details.get(at)) for at in group]
        if uses_starts and any(starts):
            others[number] = Batch(stream, joined[number], starts=starts, digest=digest)
            joined[number] = b""
    return [each[0] for each in groups.values()], joined, others


def _start_of(value: Any) -> int:
    return value.start if type(value) is Since else 0


def as_member_value(value: Any) -> Any:
    """Without its start time. A number that is not finite becomes None."""
    if type(value) is Since:
        value = value.value
    if type(value) is Totals:
        return tuple(map(as_member_value, value))
    return None if type(value) is float and not math.isfinite(value) else value
