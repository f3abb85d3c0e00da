"""Label names that have a meaning to the service."""

from collections.abc import Mapping
from typing import Any

from shiftwatch._interface.wording import NAME_LABEL as NAME_LABEL
from shiftwatch._interface.workloads import group_of

# A command line may hold a password. These are OpenTelemetry's names for it, and the forms that
# they take in Prometheus.
COMMAND_LINE_LABELS = frozenset(
    name
    for dotted in (
        "process.command_args",
        "process.command_line",
        "container.command_args",
        "container.command_line",
    )
    for name in (dotted, dotted.replace(".", "_"))
)


def labels_to_match(event: Mapping[str, Any]) -> dict[str, str]:
    """What a selector sees of an event. Its name is the metric's, or else the stream's id.

    It also has the labels of its workload, such as `workload`, where it has none of those names.
    """
    return {NAME_LABEL: event["stream"], **group_of(event["labels"]), **event["labels"]}


def without_command_lines(labels: Mapping[str, str]) -> Mapping[str, str]:
    if COMMAND_LINE_LABELS.isdisjoint(labels):
        return labels
    return {name: value for name, value in labels.items() if name not in COMMAND_LINE_LABELS}
