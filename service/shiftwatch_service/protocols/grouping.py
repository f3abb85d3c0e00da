"""From a request's routed samples to a batch for each stream."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from shiftwatch_service.ingest.batches import Batch, Members
from shiftwatch_service.ingest.dispatch.requests import Write
from shiftwatch_service.protocols.router import Destination
from shiftwatch_service.protocols.samples import Refusal, Samples, Since, Totals
from shiftwatch_service.store.records import SINGLE_ROW

_OUT_OF_RANGE = Refusal("invalid", "a timestamp is out of range; check its unit")


class Groups(NamedTuple):
    """The batches; for each, the position of one of its samples; and the samples that are in none."""

    request: Write
    examples: list[int]
    refused: Counter[Refusal]


def group_samples(destinations: Sequence[Destination], samples: Samples) -> Groups:
    """Each group is sorted by time."""
    groups: dict[Destination, list[int]] = defaultdict(list)
    refused: Counter[Refusal] = Counter()
    in_order, out_of_range = samples.positions_by_time()
    for at in out_of_range:
        other = destinations[at].other
        refused[other if isinstance(other, Refusal) else _OUT_OF_RANGE] += 1
    for at in in_order:
        groups[destinations[at]].append(at)

    all_rows, details, now = samples.rows(), samples.details, time.time()
    chosen, rows, examples, others = [], [], [], {}
    joined: dict[str, Members] = {}
    for each, positions in groups.items():
        if (other := each.other) is None:
            own = all_rows[positions[0]]
            if len(positions) > 1:
                own = b"".join([all_rows[at] for at in positions])
            if details and each.uses_starts and (starts := _starts(positions, details)):
                others[len(rows)], own = (
                    Batch(each.stream, own, starts=starts, digest=each.digest),
                    b"",
                )
        elif isinstance(other, Refusal):
            refused[other] += len(positions)
            continue
        else:
            series = other[0], [_as_member(all_rows[at], details.get(at)) for at in positions]
            if members := joined.get(each.stream):
                members.series.append(series)
                continue
            members, own = joined.setdefault(each.stream, Members([series], now + other[1])), b""
            others[len(rows)] = Batch(each.stream, own, digest=each.digest, members=members)
        chosen.append(each)
        rows.append(own)
        examples.append(positions[0])
    streams, partitions, digests, *_ = zip(*chosen, strict=True) if chosen else ((), (), ())
    return Groups(Write(partitions, streams, rows, digests, others), examples, refused)


def _starts(positions: Sequence[int], details: Mapping[int, Any]) -> list[int] | None:
    starts = [since.start if type(since := details.get(at)) is Since else 0 for at in positions]
    return starts if any(starts) else None


def _as_member(row: bytes, detail: Any) -> tuple[Any, ...]:
    """As `Members` has a sample."""
    moment, value = SINGLE_ROW.unpack(row)
    if detail is None:
        return moment, value if math.isfinite(value) else None
    if type(detail) is Since:
        return moment, as_member_value(detail.value), detail.start
    return moment, as_member_value(detail)


def as_member_value(value: Any) -> Any:
    """A number that is not finite becomes None."""
    if type(value) is Totals:
        return tuple(map(as_member_value, value))
    return None if type(value) is float and not math.isfinite(value) else value
