"""Tell a series' unit from its metadata, or from the end of its name.

A unit is passed around as a code: a word as Prometheus would append it to a name, or a symbol as
OpenTelemetry declares it, and `/s` after that for a rate.
"""

import re
from functools import lru_cache

from shiftwatch._wording.numbers import Unit

_Scales = tuple[tuple[float, str], ...]

PER_SECOND = "/s"
_SUMMED_SECONDS = "summed_seconds"  # of many requests at once, and so no share of the time


def _prefixed(symbol: str, size: float = 1) -> _Scales:
    prefixes = ["", "k", "M", "G", "T", "P", "E"]
    return tuple((1000**power / size, f" {each}{symbol}") for power, each in enumerate(prefixes))


def _time(size: float) -> _Scales:
    seconds = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3_600, "d": 86_400}
    return tuple((length / size, f" {symbol}") for symbol, length in seconds.items())


_COUNT = ((1, ""), (1e6, " million"), (1e9, " billion"), (1e12, " trillion"))
_SHARE = ((0.01, "%"),)
_BY_CODES: dict[str, _Scales] = {
    "bytes By octets": _prefixed("B"),
    "kilobytes kBy kb": _prefixed("B", 1e3),
    "megabytes MBy mb": _prefixed("B", 1e6),
    "KiBy kibibytes": _prefixed("B", 2**10),
    "MiBy mebibytes": _prefixed("B", 2**20),
    "bits bit": _prefixed("bit"),
    f"seconds s {_SUMMED_SECONDS}": _time(1),
    "milliseconds millis ms": _time(1e-3),
    "microseconds us": _time(1e-6),
    "nanoseconds ns": _time(1e-9),
    "ratio utilization": _SHARE,
    "percent percentage pct %": ((1, "%"),),
    "celsius Cel": ((1, " °C"),),
    "hertz Hz": _prefixed("Hz"),
    "watts W": _prefixed("W"),
    "joules J": _prefixed("J"),
    "volts V": ((1, " V"),),
    "amperes amps A": ((1, " A"),),
}
_SCALES = {code: scales for codes, scales in _BY_CODES.items() for code in codes.split()}
# As the last word of a name, these mean something else too often.
_NOT_SUFFIXES = {"s", "us", "bit", "bits"}
_POINT_IN_TIME = re.compile(r"(timestamp|start_time|boot_time|gc_time|^node_time)_seconds$")


def unit_code(name: str, declared: str = "", *, is_rate: bool = False) -> str:
    """The code for a series. It is empty, or just `/s`, if the unit is not known."""
    is_rate |= declared.endswith(PER_SECOND)
    code = declared.removesuffix(PER_SECOND)
    if name.endswith("_count") or _POINT_IN_TIME.search(name):
        code = ""
    elif code not in _SCALES:
        stem = name.removesuffix("_total").removesuffix("_sum")
        word = re.split(r"[^A-Za-z%]+", stem.rstrip(")]"))[-1].lower()
        code = word if word in _SCALES and word not in _NOT_SUFFIXES else ""
    if is_rate and name.endswith("_sum") and code in ("seconds", "s"):
        code = _SUMMED_SECONDS
    return code + PER_SECOND * is_rate


@lru_cache(maxsize=256)
def unit_of(code: str) -> Unit:
    base = code.removesuffix(PER_SECOND)
    if base != code and base in ("seconds", "s"):
        return Unit(_SHARE)  # seconds a second: the share of the time that something was busy
    return Unit(_SCALES.get(base, _COUNT), code[len(base) :])
