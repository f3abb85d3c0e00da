"""Read a series' name and labels, and put its place and what it measures into words."""

import re
from collections.abc import Mapping

Labels = Mapping[str, str]

NAME_LABEL = "__name__"
# The names of the series that are merged over a workload's replicas.
SIGNAL_PREFIX, MEAN_SUFFIX = "workload:", ":mean"

# These say who collected a series, or are the same for all of a place's series.
_CONTEXT = re.compile(
    r"__.*|job|instance|env|environment|region|zone|dc|datacenter|cluster|namespace|node|prometheus"
    r"|metrics_path|image|uid|fstype|exported_\w+"
    r"|(os|host|process|service|k8s|cloud|container|deployment|otel|telemetry)\..*"
)
_NAMES_A_PART = {"k8s.container.name", "container.name", "process.slot"}
_HASH = re.compile(r"[0-9a-f]{12}|[0-9a-f]{8}[-_][0-9a-f]{4}[-_]", re.IGNORECASE)
_MOST_LABELS = 3
_LONGEST_VALUE = 60

_SERIES = re.compile(r"([^{}]+)\{(.*)\}", re.DOTALL)
_LABEL = re.compile(r'([^\s,="]+)="((?:\\.|[^"\\])*)"')
_ESCAPED = re.compile(r'\\(["\\])')
_HOST_AND_PORT = re.compile(r"(?!localhost:)([A-Za-z][\w.-]*):\d+")

# Common series whose names do not say what they are.
KNOWN_TITLES = {
    "workload:traffic": "traffic",
    "workload:errors": "errors",
    "workload:latency": "latency",
    "workload:mean_latency": "mean latency",
    "workload:slowest_replica": "the slowest replica's latency over the others'",
    "workload:replicas_up": "replicas up",
    "workload:availability": "the share of replicas up",
    "node_cpu_seconds_total": "CPU time",
    "node_load1": "1-minute load",
    "node_load5": "5-minute load",
    "node_load15": "15-minute load",
    "node_procs_running": "runnable processes",
    "node_procs_blocked": "blocked processes",
    "node_context_switches_total": "context switches",
    "node_forks_total": "new processes",
    "node_intr_total": "interrupts",
    "node_pressure_cpu_waiting_seconds_total": "time waiting for a CPU",
    "node_pressure_io_waiting_seconds_total": "time waiting for I/O",
    "node_pressure_memory_waiting_seconds_total": "time waiting for memory",
    "node_memory_MemAvailable_bytes": "available memory",
    "node_memory_MemFree_bytes": "free memory",
    "node_memory_AnonPages_bytes": "process memory",
    "node_memory_Active_anon_bytes": "active process memory",
    "node_memory_Inactive_anon_bytes": "inactive process memory",
    "node_memory_Committed_AS_bytes": "committed memory",
    "node_memory_Cached_bytes": "page cache",
    "node_memory_Dirty_bytes": "unwritten page cache",
    "node_memory_SwapFree_bytes": "free swap",
    "node_vmstat_pgfault": "page faults",
    "node_vmstat_pgmajfault": "major page faults",
    "node_vmstat_oom_kill": "out-of-memory kills",
    "node_disk_read_bytes_total": "disk reads",
    "node_disk_written_bytes_total": "disk writes",
    "node_disk_reads_completed_total": "disk read operations",
    "node_disk_writes_completed_total": "disk write operations",
    "node_disk_flush_requests_total": "disk flushes",
    "node_disk_io_time_seconds_total": "disk busy time",
    "node_filesystem_avail_bytes": "available disk space",
    "node_filesystem_free_bytes": "free disk space",
    "node_filefd_allocated": "open files",
    "node_network_receive_bytes_total": "network traffic in",
    "node_network_transmit_bytes_total": "network traffic out",
    "node_netstat_Tcp_CurrEstab": "TCP connections",
    "node_netstat_Tcp_RetransSegs": "TCP retransmissions",
    "node_sockstat_TCP_alloc": "allocated TCP sockets",
    "node_sockstat_TCP_inuse": "TCP sockets in use",
    "node_sockstat_TCP_tw": "TCP sockets in TIME_WAIT",
    "node_sockstat_sockets_used": "sockets in use",
}


def parse_series(text: str) -> tuple[str, dict[str, str]]:
    """Split ``name{label="value"}``. Any other text is a name without labels."""
    parts = _SERIES.fullmatch(text)
    pairs = _LABEL.findall(parts[2]) if parts else []
    labels = {label: _ESCAPED.sub(r"\1", value) for label, value in pairs}
    return (parts[1], labels) if parts and labels else (text, {})


def series_text(name: str, labels: Labels) -> str:
    """The reverse of `parse_series`."""
    pairs = (f'{label}="{_escaped(value)}"' for label, value in sorted(labels.items()))
    return f"{name}{{{','.join(pairs)}}}" if labels else name


def place_name(place: Labels) -> str:
    """``web-3``, ``checkout-7d9f in shop``, or ``cart on web-3 in staging``"""
    values = {label: _shortened(_without_port(value)) for label, value in place.items()}
    host = values.pop("host.name", "") if "service.name" in place else ""
    name, *scope = list(dict.fromkeys(values.values())) or [""]
    name += f" on {host}" if host not in ("", name) else ""
    return f"{name} in {', '.join(scope)}" if scope else name


def subject(name: str, labels: Labels, place: Labels) -> str:
    """``CPU time (cpu=1, mode=user)``: a series' name, with the labels that tell it apart."""
    own = {label: value for label, value in labels.items() if label not in place}
    telling = label_pairs(
        {
            label: value
            for label, value in own.items()
            if (label in _NAMES_A_PART or not _CONTEXT.fullmatch(label))
            and value not in (name, *place.values())
        }
    )
    title = KNOWN_TITLES.get(name, name)
    if name.startswith(SIGNAL_PREFIX):  # its labels are all its workload's
        return title
    if name.endswith(MEAN_SUFFIX):
        title = f"the mean of {name.removesuffix(MEAN_SUFFIX)}"
    return f"{title} ({telling})" if telling else title


def label_pairs(labels: Labels) -> str:
    """``cpu=1, mode=user``: the first few labels that a person can read."""
    pairs = [
        f"{label}={_shortened(value)}"
        for label, value in sorted(labels.items())
        if value and not _HASH.search(value)
    ]
    return ", ".join(pairs[:_MOST_LABELS])


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"')


def _without_port(value: str) -> str:
    named = _HOST_AND_PORT.fullmatch(value)
    return named[1] if named else value


def _shortened(value: str) -> str:
    value = " ".join(value.split())
    return value if len(value) <= _LONGEST_VALUE else value[: _LONGEST_VALUE - 1] + "…"
