"""From a request's routed samples to a batch for each stream."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from shiftwatch_service.ingest.batches import Batch, Members, MemberSample
from shiftwatch_service.ingest.dispatch.requests import Write
from shiftwatch_service.protocols.router import Destination
from shiftwatch_service.protocols.samples import Refusal, Samples, Since, Totals

_OUT_OF_RANGE = Refusal("invalid", "a timestamp is out of range; check its unit")


class Groups(NamedTuple):
    """The batches; for each, the position of one of its samples; and the samples left out."""

    request: Write
    examples: list[int]
    refused: Counter[Refusal]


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
            stream, _, digest, _, other = destinations[at]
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
    return Groups(Write(partitions, streams, rows, digests, others), examples, refused)


def _group_own(
    positions: list[int], destinations: Sequence[Destination], samples: Samples
) -> tuple[list[int], list[bytes], dict[int, Batch]]:
    """Of the series that have streams of their own: `examples`, and a request's rows and others."""
    rows, details = samples.rows(), samples.details
    if not details and len({destinations[at].stream for at in positions}) == len(positions):
        return positions.copy(), list(map(rows.__getitem__, positions)), {}
    groups: dict[Destination, list[int]] = defaultdict(list)
    for at in positions:
        groups[destinations[at]].append(at)
    joined, others = [b"".join(map(rows.__getitem__, each)) for each in groups.values()], {}
    for number, (each, group) in enumerate(groups.items() if details else ()):
        starts = [_start_of(details.get(at)) for at in group]
        if each.uses_starts and any(starts):
            others[number] = Batch(each.stream, joined[number], starts=starts, digest=each.digest)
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
