"""How kernel functions are compiled, and cached on disk."""

import hashlib
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def step(function: Function) -> Function:
    """Compile a function that other kernel functions call.

    It cannot allocate. In return numba counts no references to the arrays that it is passed,
    which would cost more than the arithmetic.
    """
    return cast(Function, numba.njit(_nrt=False, error_model="numpy", forceinline=True)(function))


def allocating_step(function: Function) -> Function:
    """Compile a step that runs seldom enough to allocate."""
    return cast(Function, numba.njit(_nrt=True, error_model="numpy")(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls. It is cached, and runs without the GIL."""
    # numba checks a cached function against its own file only, not against the files of the steps
    # inside it. The cache is filed under the function's name, so that name covers them all.
    function.__qualname__ += f"_{_KERNEL_DIGEST}"
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def without_dispatch(function: Function) -> Function:
    """Call an entry's machine code directly. Every call must pass the types of the first.

    numba takes longer to work out the type of a `State` than the kernel takes for fifty points.
    """
    compiled = None

    def call(*arguments: object) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, wraps(function, updated=())(call))


def _digest_sources() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


_KERNEL_DIGEST = _digest_sources()
