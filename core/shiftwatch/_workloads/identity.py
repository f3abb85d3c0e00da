"""Find the lasting thing that a series describes, and which of its replicas and releases."""

import re
from dataclasses import dataclass

from shiftwatch._wording.series import NAME_LABEL, Labels, place_name
from shiftwatch._workloads.places import (
    HOST,
    INSTANCE,
    OWNER,
    POD,
    SCOPES,
    SERVICE,
    WORKLOAD_LABEL,
    is_of_host,
    place_labels,
    spellings,
    value_of,
)

VERSION = spellings("service.version", "app_kubernetes_io_version", "app_version", "version")
TEMPLATE = ("rollouts_pod_template_hash", "pod_template_hash", "controller_revision_hash")
# Where pods are not told apart, these still tell a canary from the rest.
_VARIANT = (*VERSION, *TEMPLATE, "track", "variant")
# cAdvisor's and OpenTelemetry's labels that are new with each pod.
_OF_CONTAINER = ("id", "name", "uid", "image", *spellings("container.id", "k8s.pod.uid"))

# Kubernetes makes the random parts of names from these, so that they spell no word.
_RANDOM = "[bcdfghjklmnpqrstvwxz2456789]"
_OF_DEPLOYMENT = re.compile(
    rf"(.+)-({_RANDOM}{{5,10}}|(?=[a-f]*\d)(?!\d+-)[0-9a-f]{{6,10}})-[a-z0-9]{{5}}"
)
# Of a cron job, with its minute; of a stateful set, with its number; of a daemon set or a job.
_OF_OTHER_OWNER = re.compile(rf"(.+?)-(\d{{8}}-[a-z0-9]{{5}}|\d+|{_RANDOM}{{5}})")
_MADE_BY_OWNER = ("replicaset", "job_name", *spellings("k8s.replicaset.name", "k8s.job.name"))
_OWN_SUFFIX = re.compile(rf"-({_RANDOM}{{5,10}}|\d{{8}})$")
# With only a job and an address, these are the job's, and any other series is the address's.
_OF_APPLICATION = re.compile(
    r"(http|grpc|rpc|process|go|jvm|python|nodejs|dotnet)[._].*|(.*[._])?(request|error)s?([._].*)?"
    r"|.*(latency|duration|build_info).*"
)


@dataclass(frozen=True, slots=True)
class Workload:
    """A deployment, a stateful set, a service, a node or a host.

    Attributes:
        labels: They tell it from all others, and the first has its name.
    """

    labels: tuple[tuple[str, str], ...]

    @property
    def name(self) -> str:
        return place_name(dict(self.labels[:1]))

    @property
    def is_host(self) -> bool:
        return self.labels[0][0] != WORKLOAD_LABEL


def workload_of(labels: Labels) -> Workload | None:
    """The series' name is among its labels, as `__name__`."""
    place = place_labels(labels)
    label = next(iter(place), "")
    if not label or label in SCOPES["environment"]:
        return None
    if label in POD:
        return _named(value_of(labels, OWNER) or _owner_of(place[label], labels), labels)
    if label in INSTANCE and _OF_APPLICATION.fullmatch(labels.get(NAME_LABEL, "")):
        return service_of(labels) or Workload(tuple(place.items()))
    if label in (*INSTANCE, *HOST):
        return Workload(tuple(place.items()))
    name = _OWN_SUFFIX.sub("", place[label]) if label in _MADE_BY_OWNER else place[label]
    return _named(name, labels)


def service_of(labels: Labels) -> Workload | None:
    """The service that a scraped address is a replica of, unless it stands for a host."""
    name = "" if is_of_host(labels) else value_of(labels, SERVICE)
    return _named(name, labels) if name else None


def group_of(labels: Labels) -> dict[str, str]:
    """The labels that a series' group has by default."""
    workload = workload_of(labels)
    return dict(workload.labels) if workload else place_labels(labels)


def signals_of(labels: Labels) -> dict[str, str]:
    """The labels of the workload whose signals tell of a series.

    Those are its group's. But a host that is down is an incident by itself, and a replica too.
    """
    workload = workload_of(labels)
    is_of_address = labels.get(NAME_LABEL) == "up" and workload and workload.is_host
    service = service_of(labels) if is_of_address else None
    return dict(service.labels) if service else group_of(labels)


def replica_of(labels: Labels) -> str:
    """A name that is unique in the series' workload. It is empty if no label tells them apart."""
    if pod := value_of(labels, POD):
        return pod
    name = value_of(labels, (*INSTANCE, *HOST)) or value_of(labels, _VARIANT)
    return f"{name}/{slot}" if (slot := labels.get("process.slot")) else name


def without_replica(labels: Labels) -> dict[str, str]:
    """The labels that a series shares with its like on its workload's other replicas."""
    place = list(place_labels(labels))[:1]
    of_pod = (*POD, *HOST, *_OF_CONTAINER) if is_of_pod(labels) else ()
    dropped = {*place, *INSTANCE, *_VARIANT, *of_pod, "process.slot"}
    return {name: value for name, value in labels.items() if name not in dropped}


def template_of(labels: Labels) -> str:
    """The hash of the template from which a pod was made, if that is known."""
    found = _OF_DEPLOYMENT.fullmatch(value_of(labels, POD))
    return value_of(labels, TEMPLATE) or (found[2] if found else "")


def is_of_pod(labels: Labels) -> bool:
    return next(iter(place_labels(labels)), "") in POD


def _owner_of(pod: str, labels: Labels) -> str:
    if found := _OF_DEPLOYMENT.fullmatch(pod):
        return found[1]
    # A name of another form begins with that of its service, if the labels have that.
    owner = found[1] if (found := _OF_OTHER_OWNER.fullmatch(pod)) else pod
    services = (labels[name] for name in SERVICE if labels.get(name))
    return max((each for each in services if f"{owner}-".startswith(f"{each}-")), default=owner)


def _named(name: str, labels: Labels) -> Workload:
    scope = ((key, value_of(labels, names)) for key, names in SCOPES.items())
    return Workload(((WORKLOAD_LABEL, name), *(each for each in scope if each[1])))
