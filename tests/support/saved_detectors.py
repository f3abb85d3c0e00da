"""Detectors as past releases saved them.

When a release brings a new format, add its file with `python -m tests.support.saved_detectors`. The
files of released formats never change.
"""

import json
import struct
import zipfile
from pathlib import Path

import numpy as np

import shiftwatch as sw

DIRECTORY = Path(__file__).parents[1] / "core" / "stream"
LENGTH, STEP = 2_200, 2_010
# Each detector's settings, and the points that it had seen.
CASES = {
    "empty": ({}, 0),
    "young": ({}, 20),
    "plain": ({"arl": 50_000}, 2_000),
    "mid-change": ({}, STEP + 2),
    "after-change": ({}, STEP + 30),
    "gaps": ({"channels": ["p50", "p99"]}, 2_000),
    "short-baseline": ({"forgetting": 0.99}, 2_000),
    "slope": ({}, 2_000),
    "counter": ({"counter": True}, 2_000),
    "clockless": ({"counter": True}, 2_000),
    "season": ({"season": 288}, 2_000),
    "first-cycle": ({"season": 288}, 200),
    "long-season": ({"season": 600}, 2_000),
    "counter-season": ({"counter": True, "season": 12}, 2_000),
    "paper": ({"method": "gpw", "dim": 2}, 2_000),
    "paper-season": ({"method": "gpw", "season": 24}, 2_000),
}


def series(name):
    """A case's values and times, sent or not. The first channel rises by 8 σ at `STEP`."""
    settings, index = CASES[name][0], np.arange(LENGTH)
    dim = settings.get("dim") or len(settings.get("channels", "1"))
    # The legacy generator's numbers are the same in every release of NumPy.
    values = np.random.RandomState(0).normal(100, 1, (LENGTH, dim))
    values[STEP:, 0] += 8
    if season := settings.get("season"):
        values[:, 0] += 20 * np.sin(2 * np.pi * index / season)
    if name == "slope":
        values[:, 0] += 0.1 * np.clip(index - 1_500, 0, 600)
    if name == "gaps":
        values[::7, 1] = values[1_900:1_950] = np.nan
    times = 1.8e9 + (index // 100 if name == "clockless" else 15 * index)
    return values.cumsum(axis=0) if settings.get("counter") else values, times


def load(version, name):
    """The saved bytes, and the indices of the events that the release went on to raise."""
    with zipfile.ZipFile(DIRECTORY / f"format-{version}.zip") as archive:
        return archive.read(name), json.loads(archive.read(f"{name}.json"))


def main():
    [version] = struct.unpack_from("<H", sw.Detector().to_bytes(), 4)
    with zipfile.ZipFile(DIRECTORY / f"format-{version}.zip", "x", zipfile.ZIP_LZMA) as archive:
        for name, (settings, count) in CASES.items():
            detector, (values, times) = sw.Detector(**settings), series(name)
            detector.update(values[:count], times[:count])
            archive.writestr(name, detector.to_bytes())
            later = detector.update(values[count:], times[count:])
            archive.writestr(f"{name}.json", json.dumps([change.index for change in later]))


if __name__ == "__main__":
    main()
