"""From the buckets of any kind of histogram to a stream whose channels are quantiles."""

from shiftwatch._workloads.buckets import (
    LAST_BOUND,
    MAX_BUCKETS,
    Bucket,
    Counts,
    as_buckets,
    as_counts,
    cumulative_counts,
    explicit_buckets,
    exponential_buckets,
    increase,
    quantile,
    upper_bound,
    usable,
)
from shiftwatch._workloads.quantiles import (
    CHANNELS,
    MIN_CHANGE,
    NAME_SUFFIX,
    QUANTILES,
    empty_pools,
    is_of_distribution,
    other_quantiles,
    quantile_name,
    subject_of,
    take_quantiles,
)

__all__ = [
    # The two forms of buckets.
    "Bucket",
    "Counts",
    "as_buckets",
    "as_counts",
    "MAX_BUCKETS",
    # Buckets from what a protocol sends.
    "explicit_buckets",
    "exponential_buckets",
    "usable",
    "cumulative_counts",
    "upper_bound",
    "LAST_BOUND",
    # Quantiles from buckets.
    "increase",
    "quantile",
    "QUANTILES",
    "empty_pools",
    "take_quantiles",
    # The stream: its name and settings, which of its changes count, and their words.
    "NAME_SUFFIX",
    "CHANNELS",
    "MIN_CHANGE",
    "is_of_distribution",
    "subject_of",
    "quantile_name",
    "other_quantiles",
]
