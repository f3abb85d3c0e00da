"""How kernel functions are compiled, and cached on disk."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Steps need no wrapper for Python to call, which would take longer to compile than they do.
_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# numba compiles a step once more for each literal that it is passed. These make one a variable.
plain_int = cast(Callable[[int], int], np.int64)
plain_bool = cast(Callable[[bool], bool], np.bool_)


def step(function: Function) -> Function:
    """Compile a function that other kernel functions call.

    It cannot allocate. In return numba counts no references to the arrays that it is passed,
    which would cost more than the arithmetic.
    """
    return cast(Function, numba.njit(_nrt=False, forceinline=True, **_INTERNAL)(function))


def rare_step(function: Function) -> Function:
    """Compile a step that is called, not inlined. That keeps the loop small and compiling quick."""
    return cast(Function, numba.njit(_nrt=False, forceinline=False, **_INTERNAL)(function))


def allocating_step(function: Function) -> Function:
    """Compile a step that runs seldom enough to allocate."""
    return cast(Function, numba.njit(_nrt=True, forceinline=False, **_INTERNAL)(function))


def inlined_step(function: Function) -> Function:
    """Compile a step as part of its caller, and under its rules.

    numba optimises a function again for each level of calls above it, and this adds no level.
    """
    return cast(Function, numba.njit(inline="always")(function))


def shared_step(function: Function) -> Function:
    """Leave a function as it is for Python, and let compiled code call it too."""
    return cast(Function, register_jitable(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It is cached, and runs without the GIL."""
    # numba checks a cached function against its own file only, not against the files of the steps
    # inside it. The cache is filed under the function's name, so that name covers them all.
    function.__qualname__ += f"_{_digest_sources(Path(function.__code__.co_filename).parent)}"
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


@cache
def _digest_sources(folder: Path) -> str:
    """Covers the kernel, the examination and the entry's own folder."""
    kernel = Path(__file__).parent
    folders = {kernel, kernel.with_name("examination"), folder}
    sources = sorted(path for each in folders for path in each.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
