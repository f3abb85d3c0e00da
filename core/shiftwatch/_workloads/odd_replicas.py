"""Find the replica that is unlike the others. They are samples of one time, so it needs no past."""

import math
from collections.abc import Mapping
from statistics import median

import numpy as np

from shiftwatch._stats.inputs import MIN_POINTS
from shiftwatch._stats.law import log
from shiftwatch._stats.null import estimated_sigma_law
from shiftwatch._workloads.buckets import Counts, added
from shiftwatch._workloads.distances import as_table, log_quantiles, mean_log
from shiftwatch._workloads.tallies import Tally

# Identical pods differ a little, and with enough requests any test would say so.
_LEAST_RATIO = 1.2
_ALPHA = 1e-4  # for all of a workload's replicas together
# Requests are not independent, so more than this many count for no more.
_MOST_REQUESTS = 200
# A share of errors is certain to within this many standard errors.
_STANDARD_ERRORS = 3
_ERROR_RATIO = 3


def odd_replicas(tallies: Mapping[str, Tally]) -> set[str]:
    """The names of the slow one and of the failing one, if there are such."""
    slow = slow_replica({name: each.latency for name, each in tallies.items()})
    return {name for name in (slow[0] if slow else None, failing_replica(tallies)) if name}


def slow_replica(latencies: Mapping[str, Counts]) -> tuple[str, float] | None:
    """The slowest, and its latency over that of the others, if the GW test tells them apart."""
    sizes = {name: sum(counts.values()) for name, counts in latencies.items()}
    means = {name: mean_log(latencies[name]) for name in sizes if sizes[name] >= MIN_POINTS}
    if len(means) < 2:
        return None
    slowest = max(means, key=means.__getitem__)
    others = [name for name in means if name != slowest]
    ratio = math.exp(means[slowest] - median(means[name] for name in others))
    if ratio < _LEAST_RATIO:
        return None
    usual = added(latencies[name] for name in others)
    first, second = (log_quantiles(*as_table(each)) for each in (usual, latencies[slowest]))
    n, m = (min(int(each), _MOST_REQUESTS) for each in (sum(usual.values()), sizes[slowest]))
    log_ratio = log(float(np.mean((second - first) ** 2))) - log(float(first.var()))
    is_odd = estimated_sigma_law(n, m).pvalue(log_ratio) <= _ALPHA / len(means)
    return (slowest, ratio) if is_odd else None


def failing_replica(tallies: Mapping[str, Tally]) -> str | None:
    """The one whose share of errors is certain to be several times that of the others."""
    known = {
        name: each for name, each in tallies.items() if each.requests and each.errors is not None
    }
    if len(known) < 2:
        return None
    least = {name: least_share(each.errors or 0, each.requests) for name, each in known.items()}
    worst = max(least, key=least.__getitem__)
    others = [each for name, each in known.items() if name != worst]
    usual = (sum(each.errors or 0 for each in others) + 1) / sum(each.requests for each in others)
    return worst if least[worst] > _ERROR_RATIO * usual else None


def least_share(errors: float, requests: float, z: float = _STANDARD_ERRORS) -> float:
    """Wilson's lower bound on a share: 4% for 1 of 3, and 7.5% for 100 of 1,000."""
    margin = z * math.sqrt(errors * max(requests - errors, 0) / requests + z * z / 4)
    return max((errors + z * z / 2 - margin) / (requests + z * z), 0.0)
