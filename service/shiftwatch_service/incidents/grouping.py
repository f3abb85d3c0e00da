"""Choose the group of a stream."""

import hashlib
from collections.abc import Mapping, Sequence

import orjson

from shiftwatch._interface.workloads import group_of
from shiftwatch_service.config.labels import NAME_LABEL

# Stands for the labels of a stream that has none to group it by. It is not shown.
PREFIX_LABEL = "__prefix__"


def group_labels(
    stream: str, labels: Mapping[str, str], group_by: Sequence[str] | None
) -> dict[str, str]:
    """Its `group_by` labels or, by default, those of its workload; or else the start of its id."""
    if group_by is None:
        found = group_of(labels)
    else:
        found = {name: labels[name] for name in group_by if name in labels}
    if found or group_by == () or NAME_LABEL in labels:
        return found
    return {PREFIX_LABEL: stream.partition(".")[0]}


def shown_labels(labels: Mapping[str, str]) -> dict[str, str]:
    return {name: value for name, value in labels.items() if name != PREFIX_LABEL}


def group_key(labels: Mapping[str, str]) -> str:
    canonical = orjson.dumps(labels, option=orjson.OPT_SORT_KEYS)
    return hashlib.blake2b(canonical, digest_size=12).hexdigest()
