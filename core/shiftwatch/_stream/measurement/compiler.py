"""How the formulas that both Python and compiled code need are compiled."""

from typing import cast

from numba.extending import register_jitable

from shiftwatch._stream.kernel.compiler import Function


def shared_step(function: Function) -> Function:
    """Leave a function as it is for Python, and let compiled code call it too."""
    return cast(Function, register_jitable(function))
