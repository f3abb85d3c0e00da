"""Tell news from habit: a change that the stream keeps making is its normal behaviour."""

from typing import NamedTuple

import numpy as np

from shiftwatch._stream.adaptive.verdicts import Finding
from shiftwatch._stream.arrays import Records


class Habit(NamedTuple):
    """A change is familiar after `repeats` like it within `span` points."""

    repeats: int
    span: int


# Flapping between levels, swinging slowly to and fro, and bursts of noise.
FLAPPING, SWINGING, BURSTING = range(3)
HABITS = (Habit(8, 500), Habit(4, 10_000), Habit(6, 2_000))
ALIKE = 0.4  # an earlier change counts if it was at least this share of the new one's size


def is_familiar(
    changes: Records, finding: Finding, size: float, channel: int, position: int
) -> bool:
    """Whether a change is one of many like it. It is recorded either way."""
    habit = SWINGING if finding.gradual else FLAPPING if finding.kind == "level" else BURSTING
    repeats, span = HABITS[habit]
    alike = (
        (changes["habit"] == habit)
        & (changes["channel"] == channel)
        & (changes["position"] > position - span)
        & (changes["size"] >= ALIKE * size)
    )
    changes[:-1] = changes[1:]
    changes[-1] = (position, channel, habit, size)
    return int(np.count_nonzero(alike)) >= repeats
