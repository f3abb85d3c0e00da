"""How soon the command line answers, and the time and memory of `detect` on longer files."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support.series import seconds, stepped

SHIFTWATCH = str(Path(sys.executable).with_name("shiftwatch"))
ROUNDS = 11
_ROWS_PER_WRITE = 100_000


def run(*arguments: str) -> tuple[float, float, float]:
    """Return the command's seconds, its CPU seconds, and its peak resident megabytes."""
    start = time.perf_counter()
    quiet = subprocess.DEVNULL
    with subprocess.Popen([SHIFTWATCH, *arguments], stdout=quiet, stderr=quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"shiftwatch {' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def write_file(path: Path, rows: int) -> None:
    """ISO times and one column of noise, with a step every 50,000 rows."""
    with path.open("w") as file:
        file.write("time,value\n")
        for first in range(0, rows, _ROWS_PER_WRITE):
            count = min(_ROWS_PER_WRITE, rows - first)
            times = np.datetime_as_string(seconds(count, first).astype("datetime64[s]"))
            values = stepped(count, every=50_000, seed=first)[:, 0]
            file.writelines(f"{t},{x:.3f}\n" for t, x in zip(times, values.tolist(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**5, 10**6, 10**7])
    options = parser.parse_args()

    print("| Command | Seconds | CPU seconds |\n| --- | --- | --- |")
    for command in ("--help", "--version", "detect --help"):
        wall, cpu, _ = zip(*(run(*command.split()) for _ in range(ROUNDS)), strict=True)
        print(f"| `{command}` | {statistics.median(wall):.2f} | {statistics.median(cpu):.2f} |")

    print(
        "\n| Rows | File | Seconds | CPU seconds | Peak memory |\n| --- | --- | --- | --- | --- |"
    )
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "long.csv"
        write_file(path, 1000)
        run("detect", str(path))  # This compiles the detector, if that is still to do.
        for rows in options.rows:
            write_file(path, rows)
            elapsed, busy, peak = run("detect", str(path))
            size = path.stat().st_size / 1e6
            print(f"| {rows:,} | {size:.0f} MB | {elapsed:.1f} | {busy:.1f} | {peak:.0f} MB |")


if __name__ == "__main__":
    main()
