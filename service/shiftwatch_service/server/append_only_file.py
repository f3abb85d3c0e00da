"""Repairing the end of the embedded server's append-only file after a power failure."""

import logging
import os
import re
import shutil
import time
from pathlib import Path

log = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 20


def trim_zero_tail(data_dir: Path) -> None:
    """Cut zeros off the end of the file, and keep a copy of it as it was.

    A file system can record a file's new length before its data, which then reads as zeros. The
    server refuses such a file, although it drops a last command that is merely cut short. Every
    command ends in a line break, so the zeros are never data.
    """
    if (path := _last_file(data_dir / "appendonlydir")) is None:
        return
    size = path.stat().st_size
    if (kept := _size_without_zeros(path, size)) == size:
        return
    backup = data_dir / f"{path.name}.{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.bak"
    backup.touch(0o600)
    shutil.copyfile(path, backup)
    with backup.open("rb") as copy:
        os.fsync(copy.fileno())
    os.truncate(path, kept)
    log.warning(
        "The append-only file ended in zeros, as after a power failure, and was trimmed",
        extra={"file": path, "bytes": size - kept, "backup": backup},
    )


def _last_file(directory: Path) -> Path | None:
    """The file that the server was appending to: the manifest's last of type i."""
    try:
        manifest = (directory / "appendonly.aof.manifest").read_text(errors="replace")
    except FileNotFoundError:
        return None
    names = re.findall(r"^file (\S+) .*\btype i\b", manifest, re.MULTILINE)
    return path if names and (path := directory / names[-1]).is_file() else None


def _size_without_zeros(path: Path, size: int) -> int:
    with path.open("rb") as file:
        while size:
            start = file.seek(max(0, size - _CHUNK_BYTES))
            if data := file.read(size - start).rstrip(b"\0"):
                return start + len(data)
            size = start
    return 0
