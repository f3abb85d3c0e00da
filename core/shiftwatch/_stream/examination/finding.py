"""What an examination concludes."""

from typing import NamedTuple

from shiftwatch._stream.kernel.compiler import rare_step
from shiftwatch._stream.kernel.state import NO_CHANGE


class Finding(NamedTuple):
    """A change that has yet to be logged. `CHANGE` describes the fields."""

    kind: int
    position: int
    score: float
    origin: float
    size: float
    noise: float
    slope: float
    reference: int
    is_abrupt: bool


@rare_step
def nothing() -> Finding:
    return Finding(NO_CHANGE, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0, False)
