"""Convert the state of a group from format 2 of the store."""

import math
from dataclasses import asdict
from typing import Any

from shiftwatch._incidents.threshold import Threshold

# Format 2's threshold rose by this many times the root mean square of the group's past sums.
_SPREADS = 3


def from_format_2(saved: dict[str, Any]) -> dict[str, Any]:
    """Its threshold stays as high. A trend that it was following will be found as an excursion."""
    state, bar = saved["group"], saved["group"]["bar"]
    threshold = Threshold(windows=bar["windows"], incidents=bar["incidents"], until=bar["until"])
    threshold.set_rise(_SPREADS * math.sqrt(bar["squares"] / (bar["windows"] + 1)))
    group = {
        "name": state["name"],
        "threshold": asdict(threshold),
        "recent": state["recent"],
        "episodes": list(map(_episode, state["episodes"])),
        "ended": {},
    }
    return saved | {"group": group, "silences": list(map(_episode, saved["silences"]))}


def _episode(saved: dict[str, Any]) -> dict[str, Any]:
    return {"threshold" if name == "bar" else name: value for name, value in saved.items()}
