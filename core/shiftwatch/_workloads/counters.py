"""Tell a counter by its name, as Prometheus's conventions do."""

import re
from collections.abc import Mapping

import numpy as np

from shiftwatch._stream.arrays import Floats

_COUNTER_NAME = re.compile(
    r""".*_(total|count|sum|bucket)
    # node-exporter passes the kernel's statistics on with no type. All but these few are counters.
    | node_netstat_(?!\w*CurrEstab|Ip_Forwarding|Ip_DefaultTTL|Tcp_Rto|Tcp_MaxConn)\w+
    | node_vmstat_(?!nr_|workingset_nodes)\w+""",
    re.VERBOSE,
)
_STEPS_PER_RESET = 10  # at least


def is_counter_name(name: str) -> bool:
    return bool(_COUNTER_NAME.fullmatch(name))


def counters_among(series: Mapping[str, Floats]) -> list[str]:
    """Those that are named as counters, and seldom fall."""

    def seldom_falls(values: Floats) -> bool:
        steps = np.diff(values[np.isfinite(values)])
        return _STEPS_PER_RESET * int(np.count_nonzero(steps < 0)) <= len(steps)

    named = (name for name in series if is_counter_name(name.partition("{")[0]))
    return [name for name in named if seldom_falls(series[name])]
