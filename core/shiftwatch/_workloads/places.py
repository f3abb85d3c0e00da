"""Find the labels that say which pod, host or object a series is about.

They need not be those of what was scraped: an exporter reports on other things than itself. The
series' name is among its labels, as `__name__`.
"""

import re
from collections.abc import Iterable

from shiftwatch._wording.series import NAME_LABEL, Labels, place_name


def spellings(*names: str) -> tuple[str, ...]:
    """OpenTelemetry's names, each also as Prometheus writes it."""
    return tuple(dict.fromkeys(each for name in names for each in (name, name.replace(".", "_"))))


WORKLOAD_LABEL = "workload"
# Prometheus renames a series' own label to `exported_…` if its target has one of that name.
POD = spellings("exported_pod", "pod", "k8s.pod.name", "pod_name", "kubernetes_pod_name")
NODE = spellings("exported_node", "node", "k8s.node.name", "kubernetes_node", "nodename")
HOST = (*spellings("host.name"), "host", "hostname", *NODE, "server")
INSTANCE = ("instance", *spellings("service.instance.id"))
SERVICE = ("service.name", "service_name", "service", "app", "job")
OWNER = spellings(
    *(f"k8s.{kind}.name" for kind in ("deployment", "statefulset", "daemonset", "cronjob", "job"))
)
# What a name is unique within. Each is the first of its labels that a series has.
SCOPES = {
    "namespace": spellings(
        "exported_namespace",
        "namespace",
        "k8s.namespace.name",
        "kubernetes_namespace",
        "service.namespace",
    ),
    "cluster": spellings("cluster", "k8s.cluster.name"),
    "environment": spellings(
        "deployment.environment.name", "deployment.environment", "environment", "env"
    ),
}

_OF_NODE = re.compile(
    r"(node|windows|machine|system|kube_node|k8s[._]node|kubelet(?!_volume))[._].*"
)
_OF_TARGET = re.compile(r"probe_.*")  # the blackbox exporter's `instance` is what it probes
_OF_OBJECT = re.compile(r"kube_([a-z]+)_.*|kubelet_volume_.*")
_OBJECT_LABELS = {"job": "job_name", None: "persistentvolumeclaim"}
_OTHER_OBJECTS = spellings("k8s.hpa.name", "k8s.replicaset.name")
_HOST_EXPORTER = re.compile(
    r"(.*[-_/])?(nodes?|hosts?|(node|windows)[-_]?exporter|cadvisor|kubelet)", re.IGNORECASE
)
_HOST_EXPORTER_PORTS = (":9100", ":9182")
_ADDRESS = re.compile(r".+:\d+")


def first_of(labels: Labels, names: Iterable[str]) -> str:
    """The first of some names that is a label with a value, or nothing."""
    return next((name for name in names if labels.get(name)), "")


def value_of(labels: Labels, names: Iterable[str]) -> str:
    return labels.get(first_of(labels, names), "")


def place_labels(labels: Labels) -> dict[str, str]:
    """The label that names a series' place, and then those of its scope."""
    if not (label := _place_label(labels)):
        return {name: labels[name] for name in [first_of(labels, SCOPES["environment"])] if name}
    # A host is in no namespace. If its series have one, it is that of the exporter.
    is_host = label in (*HOST, *INSTANCE) and is_of_host(labels)
    scopes = (names for scope, names in SCOPES.items() if not (is_host and scope == "namespace"))
    host = "host.name" if label == "service.name" else ""
    names = (label, host, *(first_of(labels, each) for each in scopes))
    return {name: labels[name] for name in names if labels.get(name)}


def place_of(labels: Labels) -> str:
    """A series' place in words: ``web-3``, or ``checkout-7d9f in shop``."""
    return place_name(place_labels(labels))


def is_of_host(labels: Labels) -> bool:
    """Whether a series is of a machine, or of the exporter that stands for one."""
    if _OF_NODE.fullmatch(labels.get(NAME_LABEL, "")):
        return True
    job = labels.get("job") or labels.get("service.name", "")
    address = value_of(labels, INSTANCE)
    return bool(_HOST_EXPORTER.fullmatch(job)) or address.endswith(_HOST_EXPORTER_PORTS)


def _place_label(labels: Labels) -> str:
    name = labels.get(NAME_LABEL, "")
    if label := _object_label(name, labels):
        return label
    is_container = name.startswith(("container", "k8s.", "k8s_")) and first_of(labels, POD)
    if is_of_host(labels) and not is_container and (label := _host_label(labels)):
        return label
    if _OF_TARGET.fullmatch(name) and labels.get("instance"):
        return "instance"
    if label := first_of(labels, (*POD, *OWNER, *_OTHER_OBJECTS)):
        return label
    if labels.get(WORKLOAD_LABEL) and not first_of(labels, (*INSTANCE, *HOST)):
        return WORKLOAD_LABEL
    # OpenTelemetry's Prometheus receiver puts the job in `service.name`, and the target here.
    if _ADDRESS.fullmatch(labels.get("service.instance.id", "")):
        return "service.instance.id"
    return first_of(labels, ("service.name", "instance", *HOST, *SERVICE))


def _object_label(name: str, labels: Labels) -> str:
    """Of kube-state-metrics: `kube_deployment_…` is about the one in the label `deployment`."""
    if not (found := _OF_OBJECT.fullmatch(name)):
        return ""
    kind = _OBJECT_LABELS.get(found[1], found[1])
    return first_of(labels, (f"exported_{kind}", kind))


def _host_label(labels: Labels) -> str:
    """A node's name is better than its address. Elsewhere `node` may be a part of the host."""
    is_kubernetes = first_of(labels, (*POD, *SCOPES["namespace"], *spellings("k8s.node.name")))
    has_scraped_host = labels.get("instance") or _ADDRESS.fullmatch(value_of(labels, INSTANCE))
    names = (*INSTANCE, *HOST) if has_scraped_host else HOST
    return first_of(labels, (*NODE, *names) if is_kubernetes else names)
