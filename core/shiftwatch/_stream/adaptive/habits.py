"""Tell news from habit: a change that a channel keeps making is its normal behaviour."""

from typing import NamedTuple

import numpy as np

from shiftwatch._stream.adaptive.verdicts import Finding
from shiftwatch._stream.arrays import Records
from shiftwatch._stream.contrast import Contrast


class Habit(NamedTuple):
    """A change is familiar after `repeats` like it within `span` points."""

    repeats: int
    span: int


# Flapping between levels, holding one value and then the next, swinging slowly to and fro, and
# bursts of noise.
FLAPPING, STEPPING, SWINGING, BURSTING = range(4)
HABITS = (Habit(12, 500), Habit(4, 500), Habit(4, 10_000), Habit(6, 2_000))
ALIKE = 0.4  # an earlier change counts if it was at least this share of the new one's size

# Each earlier change of about the same size or more, after the first, adds this to the
# score that is needed.
DOUBT = 1.0
FREE_CHANGES = 1
DOUBT_ALIKE = 0.8
GREATEST_DOUBT = 6.0
# Once a change has held for this many points, only ones this many times its size cast doubt on it.
LASTING_AGE = 100
DWARFING = 2.5
# Doubt fades over this share of `arl`, so false alarms at the allowed rate leave next to none.
DOUBT_MEMORY = 0.075
LONGEST_DOUBT = 10_000  # points


class Change(NamedTuple):
    """What a channel remembers of a change."""

    position: int
    size: float
    habit: int


def habit_of(finding: Finding, change: Contrast) -> int:
    """The habit that a change would be part of."""
    if change.before.spread == 0:
        return STEPPING
    return SWINGING if finding.gradual else FLAPPING if finding.kind == "level" else BURSTING


def is_familiar(earlier: Records, change: Change) -> bool:
    """Whether a change is one of many like it."""
    repeats, span = HABITS[change.habit]
    alike = (
        (earlier["habit"] == change.habit)
        & (earlier["position"] > change.position - span)
        & (earlier["size"] >= ALIKE * change.size)
    )
    return int(np.count_nonzero(alike)) >= repeats


def doubt(earlier: Records, change: Change, age: int, arl: float) -> float:
    """The extra score that a change needs, on a channel that has lately made others as large."""
    least = change.size * (DOUBT_ALIKE if age < LASTING_AGE else DWARFING)
    ages = change.position - earlier["position"][earlier["size"] >= least]
    memory = min(DOUBT_MEMORY * arl, LONGEST_DOUBT)
    count = float(np.exp(-ages / memory).sum())
    return min(DOUBT * max(count - FREE_CHANGES, 0), GREATEST_DOUBT)


def record(earlier: Records, change: Change) -> None:
    """Remember a change in place of the oldest."""
    earlier[:-1] = earlier[1:]
    earlier[-1] = change
