"""Tying a child process to the life of its parent."""

import ctypes
import signal
import sys

_PR_SET_PDEATHSIG = 1
# Looked up in advance, since a child may call it between fork and exec.
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def end_with_parent(by: signal.Signals = signal.SIGTERM) -> None:
    """Have Linux signal this process when its parent ends, even if that is killed."""
    if _prctl is not None:
        _prctl(_PR_SET_PDEATHSIG, by)
