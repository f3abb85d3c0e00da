"""Types of arrays, and the decorators with which the service compiles its own loops."""

from shiftwatch._stream.arrays import Bytes, Floats, Integers, Record, Records
from shiftwatch._stream.kernel.compiler import entry, rare_step, step

__all__ = [
    # Arrays by their elements. `Records` is a structured array, and `Record` one element.
    "Floats",
    "Integers",
    "Bytes",
    "Records",
    "Record",
    # Python calls an `entry`. That calls a `step`, or a `rare_step` outside its usual path.
    "entry",
    "step",
    "rare_step",
]
