"""What sets a histogram's stream apart: its channels, and which of its changes count."""

from typing import NamedTuple

from shiftwatch._stream.events import ChangePoint
from shiftwatch._wording.numbers import Unit
from shiftwatch._wording.series import SIGNAL_PREFIX
from shiftwatch._workloads.buckets import MAX_BUCKETS, Counts, added, quantile


class Quantile(NamedTuple):
    """A channel. It is missing until `least` observations have come since its last value."""

    name: str
    share: float
    least: int


# Each has five to ten observations above it.
QUANTILES = (Quantile("p50", 0.5, 20), Quantile("p90", 0.9, 100), Quantile("p99", 0.99, 500))
CHANNELS = tuple(each.name for each in QUANTILES)
NAME_SUFFIX = "_bucket"
# The number of observations alone moves an estimate from buckets by up to about this share.
MIN_CHANGE = 0.2
_HELD_SHARE = 0.1
_WORDS = {"p50": "the median"}


def empty_pools() -> list[Counts]:
    """For each quantile, the observations that have been too few to give it."""
    return [{} for _ in QUANTILES]


def take_quantiles(pools: list[Counts], observed: Counts) -> list[float | None]:
    """Add an interval's observations to the pools, and empty those that give a value."""
    values: list[float | None] = []
    for at, (_, share, least) in enumerate(QUANTILES):
        pool = added([pools[at], observed]) if pools[at] else observed
        is_full = sum(pool.values()) >= least
        values.append(quantile(pool, share) if is_full else None)
        pools[at] = {} if is_full or len(pool) > MAX_BUCKETS else pool
    return values


def is_of_distribution(change: ChangePoint) -> bool:
    """Quantiles scatter more as traffic falls, so only a move of their level tells of anything."""
    return change.kind in ("level", "trend")


def quantile_name(channel: str) -> str:
    return _WORDS.get(channel, channel)


def subject_of(channel: str, name: str, whole: str) -> str:
    """``p90 of request_seconds``, or ``p90 latency`` if the stream's `name` is a signal's."""
    joint = " " if name.startswith(SIGNAL_PREFIX) else " of "
    return quantile_name(channel) + joint + whole


def other_quantiles(change: ChangePoint, unit: Unit) -> str:
    """``; the median held``: what became of the ends that the change's sentence leaves out."""
    clauses = []
    for channel in sorted(change.channels[1:], key=lambda each: each.name):
        old, new = channel.before.median, channel.after.median
        # A channel with no values on one side is given the other side's.
        is_unknown = channel.before == channel.after and (channel.before.spread or not old)
        if channel.name not in (CHANNELS[0], CHANNELS[-1]) or is_unknown:
            continue
        if abs(new - old) <= max(_HELD_SHARE * abs(old), 2 * channel.before.spread):
            clauses.append(f"{quantile_name(channel.name)} held")
        else:
            verb, (first, second) = "rose" if new > old else "fell", unit.pair(old, new)
            clauses.append(f"{quantile_name(channel.name)} {verb} from {first} to {second}")
    return f"; {', and '.join(clauses)}" if clauses else ""
