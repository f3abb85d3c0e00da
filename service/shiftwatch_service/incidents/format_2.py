"""Convert groups and notices from format 2 of the store."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec

from shiftwatch._interface.incidents import Threshold
from shiftwatch_service.config.filters import EventFilter

# Format 2's threshold rose by this many times the root mean square of the group's past sums.
_SPREADS = 3


def from_format_2(saved: dict[str, Any]) -> dict[str, Any]:
    """Its threshold stays as high. A trend that it was following will be found as an excursion."""
    state, bar = saved["group"], saved["group"]["bar"]
    threshold = Threshold(windows=bar["windows"], incidents=bar["incidents"], until=bar["until"])
    threshold.set_rise(_SPREADS * math.sqrt(bar["squares"] / (bar["windows"] + 1)))
    group = {
        "name": state["name"],
        "threshold": msgspec.to_builtins(threshold),
        "recent": state["recent"],
        "episodes": list(map(_episode, state["episodes"])),
        "ended": {},
    }
    silences = list(map(_episode, saved["silences"]))
    return saved | {"group": group, "silences": silences, "recent_muted": [], "stopped": []}


def recipients(
    sent: Mapping[str, Any], severity: float, filters: Mapping[str, EventFilter]
) -> dict[str, dict[str, Any]]:
    """The `sinks` of a notice, or of a record's last. In format 2 each sink tested its `subjects`.

    Nothing tells which notices those sinks have had, so they are taken to have had all before.
    """
    return {
        name: {
            "sequence": sent["sequence"],
            "first_at": sent["first_at"],
            "severity": severity,
            "origins": [sent["labels"]] * (sent["escalated"] + 1),
            "is_converted": True,
        }
        for name, conditions in filters.items()
        if severity >= conditions.min_severity and any(map(conditions.accepts, sent["subjects"]))
    }


def _episode(saved: dict[str, Any]) -> dict[str, Any]:
    return {"threshold" if name == "bar" else name: value for name, value in saved.items()}
