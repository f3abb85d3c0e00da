"""Finding somewhere to write, on a read-only file system or without a home directory."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

# Containers have this even when the rest is read-only.
_SHARED_MEMORY = "/dev/shm"


def ensure_writable_directories() -> None:
    """Call it before the library is imported, since numba fails there without a place to cache.

    The detector is then compiled into a temporary directory, again at every start.
    """
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        os.environ["TMPDIR"] = _SHARED_MEMORY
    if not any(map(_is_writable, _numba_caches())):
        os.environ["NUMBA_CACHE_DIR"] = directory = tempfile.mkdtemp(prefix="shiftwatch-numba-")
        atexit.register(shutil.rmtree, directory, ignore_errors=True)


def _numba_caches() -> list[Path]:
    """Where numba looks, in its order."""
    places = [Path(chosen)] if (chosen := os.environ.get("NUMBA_CACHE_DIR")) else []
    if (library := find_spec("shiftwatch")) and library.origin:
        places.append(Path(library.origin).with_name("__pycache__"))
    with suppress(RuntimeError):  # there is no home directory
        home_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        places.append(home_cache / "numba")
    return places


def _is_writable(directory: Path) -> bool:
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return False
    return True
